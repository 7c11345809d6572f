import type { CallContext } from "../../capnp/capability/server.js";
import type { CallResults } from "../../generated/js-rpc.js";
import type { CalleeExchange } from "../externals/exchange.js";
import { abandonValue, OutgoingValue } from "../jsvalue/outgoing.js";
import type { CallSource, CurrentCall } from "../stubs/current-call.js";
import { isPlainObject } from "../stubs/lookup.js";
import { disposeTarget, OutgoingStubs } from "../stubs/ownership.js";
import { bindingOf } from "../stubs/proxies.js";
import { hasOwnDisposer } from "../stubs/received.js";
import { asSendable } from "../stubs/send-iterable.js";
import type { StubContext } from "../stubs/settings.js";
import type { Receiver } from "./receiver.js";

/** The second half of serving a call: it sends the outcome, or disposes of one that cannot be sent. */
export abstract class Reply implements CallSource {
  /** Whether the result is a property of an object that goes on owning it. */
  protected lent = false;
  /** Whether this has answered the call, before it could be canceled. */
  protected answered = false;

  constructor(
    protected readonly receiver: Receiver,
    protected readonly call: CallContext<CallResults.Init>,
    protected readonly exchange: CalleeExchange,
  ) {}

  abstract current(): CurrentCall;

  /** Lets go of what lasted while the call was being served. */
  protected abstract finish(): void;

  get context(): StubContext {
    return this.receiver.context;
  }

  /** Disposes of a result that will never be sent. */
  abandon(result: unknown): void {
    abandonValue(result, this.#outgoingStubs());
    this.#runDisposerOf(result);
  }

  protected get isCanceled(): boolean {
    return this.call.call.done && !this.answered;
  }

  protected succeed(returned: unknown): void {
    if (this.isCanceled) {
      this.abandon(returned);
      this.finish();
      return;
    }
    const stubs = this.#outgoingStubs();
    try {
      const value = asSendable(returned);
      const outgoing = new OutgoingValue(value, this.context.settings, stubs);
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

  #outgoingStubs(): OutgoingStubs {
    const { context, wiring, kept } = this.receiver;
    return this.lent
      ? new OutgoingStubs("lent", context, wiring, kept, this)
      : new OutgoingStubs("returned", context, wiring, undefined, this);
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
    const { context, wiring } = this.receiver;
    const isPlain = isPlainObject(value);
    const hasDisposer = isPlain && !this.lent && hasOwnDisposer(value);
    stubs.leavesStubs = isPlain;
    const result = outgoing.send(this.exchange, context);
    let callPipeline = stubs.sent?.get(value as object)?.dup();
    if (isPlain) {
      callPipeline = wiring.serveResult(value, stubs, hasDisposer, context);
    } else if (!callPipeline && bindingOf(value)) {
      callPipeline = wiring.serveBinding(value as object, context);
    } else if (!callPipeline && (this.call.call.isPipelinedOn || (typeof value === "object" && value !== null))) {
      // A primitive goes without, which spares a Finish and a Release. Calls that cross the Return get `nullTarget`.
      callPipeline = wiring.emptyTarget().dup();
    }
    this.answered = !this.call.call.done;
    const ticket = isPlain && !this.lent ? context.settings.ticketFor?.(value) : undefined;
    const paramsStreamSink = this.exchange.paramsStreamSink?.dup();
    this.call.resolve({ result, callPipeline, hasDisposer, paramsStreamSink, ticket });
    this.finish();
  }
}
