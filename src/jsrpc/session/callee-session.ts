import type { Call } from "../../capnp/capability/call.js";
import { Capability } from "../../capnp/capability/capability.js";
import { RpcError } from "../../capnp/capability/error.js";
import { Membrane } from "../../capnp/capability/membrane.js";
import type { MethodContext } from "../../capnp/capability/server.js";
import { JsRpcTarget } from "../../generated/js-rpc.js";
import type { EventDispatcher_jsRpcSession_Results } from "../../generated/worker.js";
import { Context, Scope } from "../context.js";
import { EntrypointServer } from "./entrypoint-server.js";
import { executionContext, type Hosted, type Lifetime } from "./hosted.js";

const CANCELED = new RpcError(
  "disconnected",
  "The RPC session was canceled by its caller, or its connection was lost.",
);

/**
 * The callee's side of a session, as its `topLevel` capability.
 *
 * `jsRpcSession` returns only when the session is over, and without a `session`. Every workerd takes that as the
 * end, whereas older ones would also take an early Return as the end.
 */
export class CalleeSession extends Capability implements Lifetime {
  readonly membrane = new Membrane(() => void Promise.resolve(this).then(CalleeSession.#end));
  readonly context: Context;
  readonly #entrypoint: Capability;
  #called = false;

  /** The call owns the one count of this. */
  constructor(
    hosted: Hosted,
    readonly session: MethodContext<EventDispatcher_jsRpcSession_Results.Init>,
  ) {
    super();
    const membrane = this.membrane;
    const context = new Context(hosted.settings, new Scope(hosted.activity), hosted.ambientEnv);
    this.context = context;
    const ctx = executionContext(hosted, this);
    context.scope.event = ctx;
    context.scope.session = this;
    const server = new EntrypointServer(hosted, ctx, context);
    this.#entrypoint = server.serve().$capability;
    // Dropped when the one call has come.
    membrane.hold();
    session.call.idle = true;
    session.onCancel(() => this.#cut(CANCELED));
    session.setPipeline({ topLevel: new JsRpcTarget(this) });
    session.releaseParams();
    this.release();
  }

  call(call: Call): void {
    if (this.#called) {
      call.reject(new RpcError("failed", "A session takes one call on topLevel. Start another session."));
      return;
    }
    // The pushes for its arguments come first.
    this.#called = call.interfaceId === JsRpcTarget.interfaceId;
    this.membrane.enter(this.#entrypoint, call);
    if (this.#called) this.membrane.drop();
  }

  hold(): void {
    this.membrane.hold();
  }

  drop(): void {
    this.membrane.drop();
  }

  abort(reason: unknown): void {
    const error = this.context.settings.reasons.toException(reason);
    this.context.scope.aborted = true;
    this.#cut(error);
    // The calls fail first, or workerd would tell them only that the session had ended.
    void Promise.resolve().then(() => this.#return(() => this.session.reject(error)));
  }

  #cut(error: RpcError): void {
    this.context.end(error);
    this.membrane.revoke(error);
  }

  protected destroy(): void {
    this.#entrypoint.release();
  }

  static #end(self: CalleeSession): void {
    self.context.end(undefined);
    self.#return(() => self.session.resolve(undefined));
  }

  /**
   * Once a session has returned, workerd fails every call that it pipelined in it and we have yet to answer, even
   * one that we would refuse with a better error. So the calls that have already arrived are answered first.
   */
  #return(settle: () => void): void {
    const { listener } = this.session.call;
    if (listener?.afterFlight) listener.afterFlight(settle);
    else settle();
  }
}
