import { inPlace } from "../../capnp/capability/jobs.js";
import { type CallContext, isThenable } from "../../capnp/capability/server.js";
import type { CallParams, CallResults, JsRpcTarget } from "../../generated/js-rpc.js";
import type { CalleeExchange } from "../externals/exchange.js";
import { calleeExchange } from "../externals/protocols.js";
import { IncomingValue } from "../jsvalue/incoming.js";
import { OutgoingValue } from "../jsvalue/outgoing.js";
import { type Found, isPlainObject } from "./lookup.js";
import { checkPathLength, type Wiring } from "./outgoing-call.js";
import { disposeTarget, OutgoingStubs } from "./ownership.js";
import { hasOwnDisposer, ReceivedStubs } from "./received.js";
import type { Path, Reference } from "./reference.js";
import type { StubContext } from "./settings.js";
import { StubReference } from "./stub.js";
import { waitingCalls } from "./turns.js";

/** What a call is made on. */
export interface Receiver {
  readonly context: StubContext;
  readonly wiring: CalleeWiring;
  find(path: Path): Found;
  /** What stands behind `value`, if it is a stub or a binding. */
  stubOf(value: unknown): Reference | undefined;
  /** For a result: a duplicate of each stub that it was sent with, by the object that the stub stands for. */
  readonly kept?: ReadonlyMap<unknown, StubReference>;
  apply(method: (...args: unknown[]) => unknown, found: Found, args: unknown[]): unknown;
}

export interface CalleeWiring extends Wiring {
  /** Serves paths into a result, and keeps its stubs alive meanwhile. The caller owns what is returned. */
  serveResult(result: object, stubs: OutgoingStubs | undefined, disposes: boolean, context: StubContext): JsRpcTarget;
  /** A target without members. Never released. */
  emptyTarget(): JsRpcTarget;
}

/** One call being served, from its arguments to its result. */
export class IncomingCall {
  readonly #path: Path;
  readonly #exchange: CalleeExchange;
  readonly #arguments: ReceivedStubs;
  /** Whether the result is a property of an object that goes on owning it. */
  #lent = false;
  /** The arguments, until a method has them. */
  #undelivered: IncomingValue | undefined = undefined;

  constructor(
    private readonly receiver: Receiver,
    params: CallParams,
    private readonly call: CallContext<CallResults.Init>,
  ) {
    const { context, wiring } = receiver;
    this.#path =
      params.which === "methodName" ? [params.methodName] : params.which === "methodPath" ? params.methodPath : [];
    this.#exchange = calleeExchange(context, params.resultsStreamHandler, call);
    this.#arguments = new ReceivedStubs("an argument of", this.#path, context, wiring.startCall);
    // The target must not be disposed of under a running method.
    call.server.dup();
    context.begin();
  }

  /** The method starts before this returns, whatever its arguments hold. That is the callee's half of e-order. */
  run(params: CallParams): void {
    try {
      const result = this.#invoke(params);
      if (isThenable(result)) {
        Promise.resolve(result).then(
          (value) => this.#return(value),
          (thrown) => this.#throw(thrown),
        );
      } else {
        this.#return(result);
      }
    } catch (thrown) {
      this.#throw(thrown);
    }
  }

  #invoke(params: CallParams): unknown {
    const { receiver } = this;
    const path = this.#path;
    const args = this.#readArguments(params);
    checkPathLength(path, receiver.context);
    const found = receiver.find(path);
    const { value, rest } = found;
    const stub = rest || args ? receiver.stubOf(value) : undefined;
    // Nothing else would cancel the streams of a call that cannot be passed on.
    if (stub instanceof StubReference) stub.check();
    if (stub || typeof value === "function") this.#undelivered = undefined;
    if (stub) return inPlace(() => stub.invoke(rest ?? [], args)).promise();
    if (!args) {
      if (path.length === 0) throw new TypeError("A property cannot be read without a name.");
      this.#lent = isPlainObject(found.parent) && !isThenable(value);
      return value;
    }
    if (typeof value !== "function") throw new TypeError(`"${path.join(".") || "(this)"}" is not a function.`);
    return receiver.apply(value as () => unknown, found, args);
  }

  #readArguments({ which, operation }: CallParams): unknown[] | undefined {
    if (typeof which === "number" || typeof operation.which === "number") {
      throw new TypeError("This kind of RPC operation is not supported.");
    }
    const value = operation.which === "callWithArgs" ? operation.callWithArgs : undefined;
    let args: unknown = [];
    if (value) {
      this.#undelivered = new IncomingValue(value.externals, this.#exchange, this.receiver.context, this.#arguments);
      args = this.#undelivered.decode(value.v8Serialized);
    }
    // They hold the frame, and the method may run for long.
    this.call.releaseParams();
    if (!Array.isArray(args)) throw new TypeError("The arguments of an RPC call must be an array.");
    return operation.which === "callWithArgs" ? args : undefined;
  }

  #return(value: unknown): void {
    const { context, wiring, kept } = this.receiver;
    const stubs = this.#lent
      ? new OutgoingStubs("lent", context, wiring, kept)
      : new OutgoingStubs("returned", context, wiring);
    try {
      const outgoing = new OutgoingValue(value, context.settings, stubs);
      // Calls that were made on a stub must reach it before those of whoever it is returned to.
      const earlier = outgoing.externals.length > 0 ? waitingCalls() : undefined;
      if (outgoing.ready || earlier) void this.#returnLater(value, outgoing, stubs, earlier);
      else this.#resolve(value, outgoing, stubs);
    } catch (thrown) {
      this.#unsendable(value, thrown);
    }
  }

  async #returnLater(
    value: unknown,
    outgoing: OutgoingValue,
    stubs: OutgoingStubs,
    earlier: Promise<void> | undefined,
  ): Promise<void> {
    try {
      await Promise.all([outgoing.ready, earlier]).catch((thrown) => {
        outgoing.abandon();
        throw thrown;
      });
      this.#resolve(value, outgoing, stubs);
    } catch (thrown) {
      this.#unsendable(value, thrown);
    }
  }

  /** No caller will ever dispose of this result. */
  #unsendable(value: unknown, thrown: unknown): void {
    if (!this.#lent && isPlainObject(value)) disposeTarget(value, this.receiver.context);
    this.#throw(thrown);
  }

  #resolve(value: unknown, outgoing: OutgoingValue, stubs: OutgoingStubs): void {
    const { context, wiring } = this.receiver;
    const isPlain = isPlainObject(value);
    const hasDisposer = isPlain && !this.#lent && hasOwnDisposer(value);
    stubs.leavesStubs = isPlain;
    const result = outgoing.send(this.#exchange, context);
    let callPipeline = stubs.sent?.get(value as object)?.dup();
    if (isPlain) {
      callPipeline = wiring.serveResult(value, stubs, hasDisposer, context);
    } else if (!callPipeline && (this.call.call.isPipelinedOn || (typeof value === "object" && value !== null))) {
      // A primitive goes without, which spares a Finish and a Release. Calls that cross the Return get `nullTarget`.
      callPipeline = wiring.emptyTarget().dup();
    }
    this.call.resolve({ result, callPipeline, hasDisposer, paramsStreamSink: this.#exchange.paramsStreamSink?.dup() });
    this.#finish();
  }

  #throw(thrown: unknown): void {
    this.#undelivered?.discard(thrown);
    this.call.reject(this.receiver.context.settings.reasons.toException(thrown));
    this.#finish();
  }

  #finish(): void {
    this.#arguments.disposeAll("call returned");
    this.#exchange.close();
    this.call.server.release();
    this.receiver.context.finish();
  }
}
