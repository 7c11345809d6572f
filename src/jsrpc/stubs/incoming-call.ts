import { inPlace } from "../../capnp/capability/jobs.js";
import { type CallContext, isThenable } from "../../capnp/capability/server.js";
import type { CallParams, CallResults, JsRpcTarget } from "../../generated/js-rpc.js";
import { dispose } from "../../platform/dispose.js";
import { runApplication } from "../../platform/env.js";
import { guardListeners } from "../../platform/listeners.js";
import { runningEvent } from "../externals/context.js";
import type { CalleeExchange } from "../externals/exchange.js";
import { calleeExchange } from "../externals/protocols.js";
import { IncomingValue } from "../jsvalue/incoming.js";
import { abandonValue, OutgoingValue } from "../jsvalue/outgoing.js";
import type { Wiring } from "./call-promise.js";
import { interceptedCall } from "./chain.js";
import { type CallSource, type CurrentCall, runningCall } from "./current-call.js";
import { foreign } from "./foreign.js";
import { type Intercepted, interceptIncoming } from "./intercept-incoming.js";
import type { Lane } from "./lane.js";
import { type Found, isPlainObject } from "./lookup.js";
import { metadataOf, readMetadata } from "./metadata.js";
import { checkPathLength } from "./outgoing-call.js";
import { disposeTarget, OutgoingStubs } from "./ownership.js";
import { bindingOf } from "./proxies.js";
import { hasOwnDisposer, ReceivedStubs } from "./received.js";
import type { Metadata, Path, Reference } from "./reference.js";
import type { StubContext } from "./settings.js";
import { StubReference } from "./stub.js";

/** What a call is made on. */
export interface Receiver {
  readonly target: object;
  readonly context: StubContext;
  readonly wiring: CalleeWiring;
  find(path: Path): Found;
  /** What stands behind `value`, if it is a stub or a binding. */
  stubOf(value: unknown): Reference | undefined;
  /** For a result: a duplicate of each stub that it was sent with, by the object that the stub stands for. */
  readonly kept?: ReadonlyMap<unknown, StubReference>;
  /** Orders the calls on the object that `path` leads to. Undefined where this end only passes the call on. */
  laneFor(path: Path, isCall: boolean): Lane | undefined;
  apply(method: (...args: unknown[]) => unknown, found: Found, args: unknown[]): unknown;
}

export interface CalleeWiring extends Wiring {
  /** Serves paths into a result, and keeps its stubs alive meanwhile. The caller owns what is returned. */
  serveResult(result: object, stubs: OutgoingStubs | undefined, disposes: boolean, context: StubContext): JsRpcTarget;
  /** A target without members. Never released. */
  emptyTarget(): JsRpcTarget;
}

const CANCELED = "The caller canceled the call, or its connection was lost.";

/** One call being served, from its arguments to its result. */
export class IncomingCall implements CallSource, Intercepted {
  readonly #path: Path;
  readonly #exchange: CalleeExchange;
  readonly #arguments: ReceivedStubs;
  /** Whether the result is a property of an object that goes on owning it. */
  #lent = false;
  /** The arguments, until a method has them. */
  #undelivered: IncomingValue | undefined = undefined;
  #metadata: Metadata | undefined = undefined;
  /** Made when first asked for, unless the interceptors have it. */
  #current: (CurrentCall & { args?: unknown[] }) | undefined = undefined;
  #signal: AbortSignal | undefined = undefined;
  /** Whether this has answered the call, before it could be canceled. */
  #answered = false;
  #finished = false;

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
    let args: unknown[] | undefined;
    try {
      args = this.#readArguments(params);
    } catch (thrown) {
      this.#throw(thrown);
      return;
    }
    const { settings, env } = this.context;
    if (!settings.inputGate) {
      void this.#serve(args);
      return;
    }
    const isRelay = foreign.rpc?.stubOf(this.receiver.target) !== undefined;
    settings.inputGate(() => runApplication(env, () => this.#serve(args)), isRelay);
  }

  /** Gives a promise if the method does. The result is serialized before the next call at a gate can change it. */
  #serve(args: unknown[] | undefined): Promise<void> | undefined {
    try {
      if (this.#isCanceled) throw this.signal().reason;
      const result = this.#start(args);
      if (isThenable(result)) {
        this.call.onCancel(() => this.#letGo());
        return Promise.resolve(result).then(
          (value) => this.#return(value),
          (thrown) => this.#throw(thrown),
        );
      }
      this.#return(result);
    } catch (thrown) {
      this.#throw(thrown);
    }
    return undefined;
  }

  get context(): StubContext {
    return this.receiver.context;
  }

  current(): CurrentCall {
    this.#current ??= interceptedCall(this.#path, undefined, this.#metadata, this);
    return this.#current;
  }

  signal(): AbortSignal {
    if (this.#signal) return this.#signal;
    const { settings, env } = this.context;
    const controller = new AbortController();
    this.#signal = guardListeners(controller.signal, settings.warn, env);
    const abort = (): void => controller.abort(new DOMException(CANCELED, "AbortError"));
    if (this.#isCanceled) abort();
    else if (!this.#answered) this.call.onCancel(() => runApplication(env, abort));
    return this.#signal;
  }

  onCancel(listener: () => void): void {
    this.call.onCancel(listener);
  }

  invoke(): unknown {
    if (this.#isCanceled) throw this.signal().reason;
    return this.#invokeAsCurrent(this.#current?.args);
  }

  abandon(result: unknown): void {
    abandonValue(result, this.#outgoingStubs());
    if (!this.#lent && isPlainObject(result)) disposeTarget(result, this.context);
  }

  get #isCanceled(): boolean {
    return this.call.call.done && !this.#answered;
  }

  #start(args: unknown[] | undefined): unknown {
    const { receiver } = this;
    const path = this.#path;
    checkPathLength(path, receiver.context);
    const interceptors = receiver.context.settings.interceptors.incoming;
    const lane = interceptors && receiver.laneFor(path, args !== undefined);
    if (!lane) return this.#invokeAsCurrent(args);
    const call = interceptedCall(path, args, this.#metadata, this);
    this.#current = call;
    return interceptIncoming(interceptors, call, lane, this);
  }

  #invokeAsCurrent(args: unknown[] | undefined): unknown {
    const { event } = this.context.scope;
    if (runningEvent.followsAwait && runningEvent.get() !== event)
      return runningEvent.run(event, () => this.#invokeAsCurrent(args));
    const outerCall = runningCall.synchronous;
    const outerEvent = runningEvent.synchronous;
    runningCall.synchronous = this;
    runningEvent.synchronous = event;
    try {
      return this.#invoke(args);
    } finally {
      runningCall.synchronous = outerCall;
      runningEvent.synchronous = outerEvent;
    }
  }

  #invoke(args: unknown[] | undefined): unknown {
    const { receiver } = this;
    const path = this.#path;
    const found = receiver.find(path);
    const { value, rest } = found;
    const stub = rest || args ? receiver.stubOf(value) : undefined;
    // Nothing else would cancel the streams of a call that cannot be passed on.
    if (stub instanceof StubReference) stub.check();
    if (stub || typeof value === "function") this.#undelivered = undefined;
    if (stub) return this.#forward(stub, receiver.kept?.get(value) === stub, rest ?? [], args);
    if (!args) {
      if (path.length === 0) throw new TypeError("A property cannot be read without a name.");
      this.#lent = isPlainObject(found.parent) && !isThenable(value);
      return value;
    }
    if (typeof value !== "function") throw new TypeError(`"${path.join(".") || "(this)"}" is not a function.`);
    return receiver.apply(value as () => unknown, found, args);
  }

  /** Metadata goes on only to a stub that the caller was given, as it would in a call on that stub. */
  #forward(stub: Reference, wasSent: boolean, path: Path, args: unknown[] | undefined): Promise<unknown> {
    const metadata = this.#current ? metadataOf(this.#current.metadata) : this.#metadata;
    const forwarded = inPlace(() =>
      stub.invoke(path, args, { metadata: wasSent ? metadata : undefined, isCancelable: true }),
    );
    this.call.onCancel(() => forwarded.cancel?.(new DOMException(CANCELED, "AbortError"), false));
    // An interceptor may yet replace the result.
    const callPipeline = this.context.settings.interceptors.incoming
      ? undefined
      : forwarded.nativePipeline?.(this.context);
    if (callPipeline) this.call.setPipeline({ callPipeline });
    callPipeline?.[dispose]();
    return forwarded.promise();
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
    this.#metadata = readMetadata(this.call.call.params, this.context);
    // They hold the frame, and the method may run for long.
    this.call.releaseParams();
    if (!Array.isArray(args)) throw new TypeError("The arguments of an RPC call must be an array.");
    return operation.which === "callWithArgs" ? args : undefined;
  }

  #outgoingStubs(): OutgoingStubs {
    const { context, wiring, kept } = this.receiver;
    return this.#lent
      ? new OutgoingStubs("lent", context, wiring, kept, this)
      : new OutgoingStubs("returned", context, wiring, undefined, this);
  }

  #return(value: unknown): void {
    if (this.#isCanceled) {
      this.abandon(value);
      this.#finish();
      return;
    }
    const { context } = this;
    const stubs = this.#outgoingStubs();
    try {
      const outgoing = new OutgoingValue(value, context.settings, stubs);
      if (outgoing.ready || stubs.earlier) void this.#returnLater(value, outgoing, stubs);
      else this.#resolve(value, outgoing, stubs);
    } catch (thrown) {
      this.#unsendable(value, thrown);
    }
  }

  async #returnLater(value: unknown, outgoing: OutgoingValue, stubs: OutgoingStubs): Promise<void> {
    try {
      await Promise.all([outgoing.ready, stubs.earlier]).catch((thrown) => {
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
    } else if (!callPipeline && bindingOf(value)) {
      callPipeline = wiring.serveBinding(value as object, context);
    } else if (!callPipeline && (this.call.call.isPipelinedOn || (typeof value === "object" && value !== null))) {
      // A primitive goes without, which spares a Finish and a Release. Calls that cross the Return get `nullTarget`.
      callPipeline = wiring.emptyTarget().dup();
    }
    this.#answered = !this.call.call.done;
    const ticket = isPlain && !this.#lent ? context.settings.ticketFor?.(value) : undefined;
    const paramsStreamSink = this.#exchange.paramsStreamSink?.dup();
    this.call.resolve({ result, callPipeline, hasDisposer, paramsStreamSink, ticket });
    this.#finish();
  }

  #throw(thrown: unknown): void {
    this.#undelivered?.discard(thrown);
    this.#answered = !this.call.call.done;
    this.call.reject(this.receiver.context.settings.reasons.toException(thrown));
    this.#finish();
  }

  /** A method may never notice that its call was canceled, and must not hold the caller's stubs meanwhile. */
  #letGo(): void {
    this.#arguments.disposeAll("call returned");
    this.#exchange.close();
    // Otherwise its target stays whole until it has finished.
    if (this.context.scope.aborted) this.#finish();
  }

  #finish(): void {
    if (this.#finished) return;
    this.#finished = true;
    this.#arguments.disposeAll("call returned");
    this.#exchange.close();
    this.call.server.release();
    this.receiver.context.finish();
  }
}
