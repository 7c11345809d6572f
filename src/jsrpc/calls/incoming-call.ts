import { inPlace } from "../../capnp/capability/jobs.js";
import { type CallContext, isThenable, type ServerCapability } from "../../capnp/capability/server.js";
import type { CallParams, CallResults } from "../../generated/js-rpc.js";
import { runApplication } from "../../platform/env.js";
import { guardListeners } from "../../platform/listeners.js";
import { runningEvent } from "../externals/context.js";
import { calleeExchange } from "../externals/protocols.js";
import { orphanSignals } from "../externals/signals.js";
import { IncomingValue } from "../jsvalue/incoming.js";
import { type CurrentCall, runningCall } from "../stubs/current-call.js";
import { foreign } from "../stubs/foreign.js";
import { isPlainObject } from "../stubs/lookup.js";
import { ReceivedStubs } from "../stubs/received.js";
import type { Metadata, Path, Reference } from "../stubs/reference.js";
import { StubReference } from "../stubs/stub.js";
import { CallDetails } from "./call-details.js";
import { type Intercepted, interceptIncoming } from "./intercept-incoming.js";
import { readMetadata } from "./metadata.js";
import { checkPathLength } from "./outgoing-call.js";
import type { Receiver } from "./receiver.js";
import { Reply } from "./reply.js";

const CANCELED = "The caller canceled the call, or its connection was lost.";

/** One call being served, from its arguments to its outcome. */
export class IncomingCall extends Reply implements Intercepted {
  readonly #path: Path;
  readonly #arguments: ReceivedStubs;
  /** The arguments, until a method has them. */
  #undelivered: IncomingValue | undefined = undefined;
  #metadata: Metadata | undefined = undefined;
  /** Made when first asked for, unless the interceptors have it. */
  #current: CallDetails | undefined = undefined;
  #signal: AbortSignal | undefined = undefined;
  #finished = false;
  /** Owned, so that the target is not disposed of under a running method. */
  #server: ServerCapability | undefined;
  /** How many runs of the method that interceptors have started are not over. */
  #runs = 0;

  constructor(receiver: Receiver, params: CallParams, call: CallContext<CallResults.Init>) {
    const { context, wiring } = receiver;
    super(receiver, call, calleeExchange(context, params.resultsStreamHandler, call));
    this.#path =
      params.which === "methodName" ? [params.methodName] : params.which === "methodPath" ? params.methodPath : [];
    this.#arguments = new ReceivedStubs("an argument of", this.#path, context, wiring.startCall);
    this.#server = call.server.dup();
    context.begin();
  }

  /** The method starts before this returns, whatever its arguments hold. That is the callee's half of e-order. */
  run(params: CallParams): void {
    let args: unknown[] | undefined;
    try {
      args = this.#readArguments(params);
    } catch (thrown) {
      this.fail(thrown);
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
      if (this.isCanceled) throw this.signal().reason;
      const result = this.#start(args);
      if (isThenable(result)) {
        this.call.onCancel(() => this.#letGo());
        return Promise.resolve(result).then(
          (value) => this.succeed(value),
          (thrown) => this.fail(thrown),
        );
      }
      this.succeed(result);
    } catch (thrown) {
      this.fail(thrown);
    }
    return undefined;
  }

  current(): CurrentCall {
    this.#current ??= new CallDetails(this.#path, undefined, this.#metadata, this);
    return this.#current;
  }

  signal(): AbortSignal {
    if (this.#signal) return this.#signal;
    const { settings, env } = this.context;
    const controller = new AbortController();
    this.#signal = guardListeners(controller.signal, settings.warn, env);
    const abort = (): void => controller.abort(new DOMException(CANCELED, "AbortError"));
    if (this.isCanceled) abort();
    else if (!this.answered) this.call.onCancel(() => runApplication(env, abort));
    return this.#signal;
  }

  onCancel(listener: () => void): void {
    if (!this.isCanceled) this.call.onCancel(listener);
  }

  holdTarget(): void {
    this.#runs++;
  }

  dropTarget(): void {
    if (--this.#runs === 0 && this.#finished) this.#releaseTarget();
  }

  #releaseTarget(): void {
    this.#server?.release();
    this.#server = undefined;
  }

  invoke(): unknown {
    if (this.isCanceled) throw this.signal().reason;
    return this.#invokeAsCurrent(this.#current?.args);
  }

  #start(args: unknown[] | undefined): unknown {
    const { receiver } = this;
    const path = this.#path;
    checkPathLength(path, receiver.context);
    const interceptors = receiver.context.settings.interceptors.incoming;
    const lane = interceptors && receiver.laneFor(path, args !== undefined);
    if (!lane) return this.#invokeAsCurrent(args);
    const call = new CallDetails(path, args, this.#metadata, this);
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
      this.lent = isPlainObject(found.parent) && !isThenable(value);
      return value;
    }
    if (typeof value !== "function") throw new TypeError(`"${path.join(".") || "(this)"}" is not a function.`);
    return receiver.apply(value as () => unknown, found, args);
  }

  /** Metadata goes on only to a stub that the caller was given, as it would in a call on that stub. */
  #forward(stub: Reference, wasSent: boolean, path: Path, args: unknown[] | undefined): Promise<unknown> {
    const metadata = this.#current ? CallDetails.metadataOf(this.#current) : this.#metadata;
    const forwarded = inPlace(() =>
      stub.invoke(path, args, { metadata: wasSent ? metadata : undefined, isCancelable: true }),
    );
    this.call.onCancel(() => forwarded.cancel?.(new DOMException(CANCELED, "AbortError"), false));
    // An interceptor may yet replace the result.
    if (!this.context.settings.interceptors.incoming) forwarded.takePipelined?.(this.call.call, this.context);
    return forwarded.promise();
  }

  #readArguments({ which, operation }: CallParams): unknown[] | undefined {
    if (typeof which === "number" || typeof operation.which === "number") {
      throw new TypeError("This kind of RPC operation is not supported.");
    }
    const value = operation.which === "callWithArgs" ? operation.callWithArgs : undefined;
    let args: unknown = [];
    if (value) {
      this.#undelivered = new IncomingValue(value.externals, this.exchange, this.receiver.context, this.#arguments);
      args = this.#undelivered.decode(value.v8Serialized);
    }
    this.#metadata = readMetadata(this.call.call.params, this.context);
    // They hold the frame, and the method may run for long.
    this.call.releaseParams();
    if (!Array.isArray(args)) throw new TypeError("The arguments of an RPC call must be an array.");
    return operation.which === "callWithArgs" ? args : undefined;
  }

  protected override fail(thrown: unknown): void {
    this.#undelivered?.discard(thrown);
    super.fail(thrown);
  }

  /** A method may never notice that its call was canceled, and must not hold the caller's stubs meanwhile. */
  #letGo(): void {
    this.#arguments.disposeAll("call returned");
    this.exchange.close();
    orphanSignals(this.exchange);
    // Otherwise its target stays whole until it has finished.
    if (this.context.scope.aborted) this.finish();
  }

  protected finish(): void {
    if (this.#finished) return;
    this.#finished = true;
    this.#arguments.disposeAll("call returned");
    this.exchange.close();
    if (this.#runs === 0 || this.context.scope.aborted) this.#releaseTarget();
    this.receiver.context.finish();
  }
}
