import { inPlace } from "../../capnp/capability/jobs.js";
import { isThenable, type MethodContext, type ServerCapability } from "../../capnp/capability/server.js";
import { isPlainObject } from "../../clone/built-ins.js";
import type { CallParams, CallResults } from "../../generated/js-rpc.js";
import type { CallSettings } from "../../options/call-settings.js";
import { runningEvent } from "../context.js";
import { IncomingValue } from "../jsvalue/incoming.js";
import { checkPathLength, type Found } from "../stubs/lookup.js";
import { OutgoingStubs } from "../stubs/ownership.js";
import { ReceivedStubs } from "../stubs/received.js";
import type { Path, PromiseReference, Reference } from "../stubs/reference.js";
import { StubReference } from "../stubs/stub.js";
import type { TargetServer } from "../stubs/target-server.js";
import { Reply } from "./reply.js";

/** What a call that is being served ends with when nobody wants it any more. */
export function canceledError(): DOMException {
  return new DOMException("The caller canceled the call, or its connection was lost.", "AbortError");
}

/** The stubs in the result of `call`. */
export class ResultStubs extends OutgoingStubs {
  constructor(readonly call: IncomingCall) {
    const { context, kept } = call.receiver;
    super(call.lent ? "lent" : "returned", context, call.lent ? kept : undefined);
  }
}

/** One call being served, from its arguments to its outcome. */
export class IncomingCall extends Reply {
  readonly path: Path;
  /** What came beside the arguments. */
  options: CallSettings | undefined;
  /** Where the path led, once it has been followed. */
  found: Found | undefined;
  /** The memory that the arguments take: as objects, and as the contents of their strings and buffers. */
  weight = 0;
  encodedBytes = 0;
  /** Those among the arguments. */
  readonly stubs: ReceivedStubs;
  /** The arguments as they were decoded, until `serve` takes them. */
  #args: unknown[] | undefined;
  /** The arguments, until a method has them. */
  #undelivered: IncomingValue | undefined;
  /** Set if the path led to a stub, which the call was passed on to. */
  #forwarded: { call: PromiseReference; outcome: Promise<unknown> } | undefined;
  /** Owned until the call is over, so that the target is not disposed of under a running method. */
  #server: ServerCapability | undefined;

  constructor(receiver: TargetServer, params: CallParams, call: MethodContext<CallResults.Init>) {
    const { context } = receiver;
    super(receiver, call, context.settings.steps.calleeExchange(params, call));
    this.path =
      params.which === "methodName" ? [params.methodName] : params.which === "methodPath" ? params.methodPath : [];
    this.stubs = new ReceivedStubs("an argument of", this.path, context);
    this.#server = call.server.dup();
    context.begin();
  }

  /** The method starts before this returns, whatever its arguments hold. That is the callee's half of e-order. */
  receive(params: CallParams): void {
    try {
      this.#args = this.#readArguments(params);
    } catch (thrown) {
      this.fail(thrown);
      return;
    }
    this.context.settings.steps.serveCall(this);
  }

  /** A result that is no promise is serialized before this returns, and so before the next call can change it. */
  serve(): Promise<void> | undefined {
    const args = this.#args;
    this.#args = undefined;
    try {
      if (this.isCanceled) throw canceledError();
      checkPathLength(this.path, this.context);
      const result = this.context.settings.steps.runMethod(this, args);
      // Pipelined calls may follow the forwarded call only if no feature has replaced its result.
      if (result === this.#forwarded?.outcome) this.#forwarded?.call.takePipelined?.(this.call.call, this.context);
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

  /** Runs the method as part of its session's event, which is how `waitUntil` finds that. */
  runMethod(args: unknown[] | undefined): unknown {
    const { event } = this.context.scope;
    if (runningEvent.followsAwait && runningEvent.get() !== event)
      return runningEvent.run(event, () => this.#invoke(args));
    const outer = runningEvent.synchronous;
    runningEvent.synchronous = event;
    try {
      return this.#invoke(args);
    } finally {
      runningEvent.synchronous = outer;
    }
  }

  /** Tells `listener` if the call is canceled from now on. */
  onCancel(listener: () => void): void {
    if (!this.isCanceled) this.call.onCancel(listener);
  }

  #invoke(args: unknown[] | undefined): unknown {
    const { receiver, path } = this;
    const found = receiver.find(path);
    this.found = found;
    const { value, rest } = found;
    const stub = rest || args ? receiver.stubOf(value) : undefined;
    // Nothing else would end the externals of a call that cannot be passed on.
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

  /**
   * A call on a stub that the caller was given stays the caller's, as if it had been made on that stub. One on any
   * other stub is a new call of this end's.
   */
  #forward(stub: Reference, wasSent: boolean, path: Path, args: unknown[] | undefined): Promise<unknown> {
    const options = { ...(wasSent && this.options), isRelayed: wasSent, isCancelable: true };
    const call = inPlace(() => stub.invoke(path, args, options));
    this.call.onCancel(() => call.cancel?.(canceledError(), false));
    this.#forwarded = { call, outcome: call.promise() };
    return this.#forwarded.outcome;
  }

  #readArguments({ which, operation }: CallParams): unknown[] | undefined {
    if (typeof which === "number" || typeof operation.which === "number") {
      throw new TypeError("This kind of RPC operation is not supported.");
    }
    const { context, call } = this;
    const value = operation.which === "callWithArgs" ? operation.callWithArgs : undefined;
    let args: unknown = [];
    if (value) {
      this.#undelivered = new IncomingValue(value.externals, this.exchange, context, this.stubs);
      args = this.#undelivered.decode(value.v8Serialized);
      this.weight = this.#undelivered.weight;
      this.encodedBytes = value.v8Serialized.length;
    }
    this.options = context.settings.steps.readOptions(call.call.params);
    // They hold the frame, and the method may run for long.
    call.releaseParams();
    if (!Array.isArray(args)) throw new TypeError("The arguments of an RPC call must be an array.");
    return operation.which === "callWithArgs" ? args : undefined;
  }

  protected outgoingStubs(): OutgoingStubs {
    return new ResultStubs(this);
  }

  protected resolve(results: CallResults.Init, result: unknown): void {
    this.context.settings.steps.sendResult(this, results, result);
  }

  protected override fail(thrown: unknown): void {
    this.#undelivered?.discard(thrown);
    super.fail(thrown);
  }

  /** A method may never notice that its call was canceled, and must not hold the caller's stubs meanwhile. */
  #letGo(): void {
    this.stubs.disposeAll("call returned");
    this.exchange.close();
    this.exchange.canceled?.();
    // Only `ctx.abort()` disposes of a target while its method runs.
    if (this.context.scope.aborted) this.finish();
  }

  protected finish(): void {
    const server = this.#server;
    if (!server) return;
    this.#server = this.#forwarded = undefined;
    this.stubs.disposeAll("call returned");
    this.exchange.close();
    server.release();
    this.context.finish();
  }
}
