import type { MethodContext } from "../../capnp/capability/server.js";
import { isPlainObject } from "../../clone/built-ins.js";
import type { CallResults } from "../../generated/js-rpc.js";
import type { Context } from "../context.js";
import type { CalleeExchange } from "../jsvalue/exchange.js";
import { abandonValue, OutgoingValue } from "../jsvalue/outgoing.js";
import type { OutgoingStubs } from "../stubs/ownership.js";
import { bindingOf } from "../stubs/proxies.js";
import { hasOwnDisposer } from "../stubs/received.js";
import { disposeTarget, emptyTarget, ResultServer, serveBinding, TargetServer } from "../stubs/target-server.js";

/** The second half of serving a call: it sends the outcome, or disposes of one that cannot be sent. */
export abstract class Reply {
  /** Whether the result is a property of an object that goes on owning it. */
  lent = false;
  /** Set once we have answered. A call that is done without this was canceled. */
  answered = false;

  constructor(
    readonly receiver: TargetServer,
    readonly call: MethodContext<CallResults.Init>,
    protected readonly exchange: CalleeExchange,
  ) {}

  /** Gives the results to the caller. */
  protected abstract resolve(results: CallResults.Init, result: unknown): void;

  /** For the stubs in a result. */
  protected abstract outgoingStubs(): OutgoingStubs;

  /** Lets go of what lasted while the call was being served. */
  protected abstract finish(): void;

  get context(): Context {
    return this.receiver.context;
  }

  /** Disposes of a result that will never be sent. */
  abandon(result: unknown): void {
    abandonValue(result, this.outgoingStubs());
    this.#runDisposerOf(result);
  }

  get isCanceled(): boolean {
    return this.call.call.done && !this.answered;
  }

  protected succeed(returned: unknown): void {
    if (this.isCanceled) {
      this.abandon(returned);
      this.finish();
      return;
    }
    const stubs = this.outgoingStubs();
    try {
      const value = this.context.settings.steps.sendable(returned);
      const outgoing = new OutgoingValue(value, stubs);
      if (outgoing.ready || stubs.earlier) void this.#sendLater(value, outgoing, stubs);
      else this.#send(value, outgoing, stubs);
    } catch (thrown) {
      this.#runDisposerOf(returned);
      this.fail(thrown);
    }
  }

  protected fail(thrown: unknown): void {
    this.answered = !this.call.call.done;
    this.call.reject(this.context.settings.reasons.toException(thrown));
    this.finish();
  }

  /** For a result that no caller will ever dispose of. */
  #runDisposerOf(result: unknown): void {
    if (!this.lent && isPlainObject(result)) disposeTarget(result, this.context);
  }

  async #sendLater(value: unknown, outgoing: OutgoingValue, stubs: OutgoingStubs): Promise<void> {
    const turn = new Promise((resolve, reject) => {
      Promise.all([outgoing.ready, stubs.earlier]).then(resolve, reject);
      this.call.onCancel(() => reject(new Error("The call was canceled while its result was waiting.")));
    });
    try {
      await turn.catch((thrown) => {
        outgoing.abandon();
        throw thrown;
      });
      this.#send(value, outgoing, stubs);
    } catch (thrown) {
      this.#runDisposerOf(value);
      this.fail(thrown);
    }
  }

  #send(value: unknown, outgoing: OutgoingValue, stubs: OutgoingStubs): void {
    const { context } = this;
    const isPlain = isPlainObject(value);
    const hasDisposer = isPlain && !this.lent && hasOwnDisposer(value);
    stubs.leavesStubs = isPlain;
    const result = outgoing.send(this.exchange, context);
    let callPipeline = stubs.sent?.get(value as object)?.dup();
    if (isPlain) {
      const server = stubs.sent
        ? new ResultServer(value, stubs, hasDisposer, context)
        : new TargetServer(value, hasDisposer, context);
      callPipeline = server.serve();
    } else if (!callPipeline && bindingOf(value)) {
      callPipeline = serveBinding(value as object, context);
    } else if (!callPipeline && (this.call.call.isPipelinedOn || (typeof value === "object" && value !== null))) {
      // A primitive goes without, which spares a Finish and a Release. Calls that cross the Return get `nullTarget`.
      callPipeline = emptyTarget(context.settings).dup();
    }
    this.answered = !this.call.call.done;
    const paramsStreamSink = this.exchange.paramsStreamSink?.dup();
    this.resolve({ result, callPipeline, hasDisposer, paramsStreamSink }, value);
    this.finish();
  }
}
