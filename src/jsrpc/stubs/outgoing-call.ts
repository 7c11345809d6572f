import { ignore, type Unsubscribe } from "../../capnp/capability/capability.js";
import type { RpcError } from "../../capnp/capability/error.js";
import type { PendingCall } from "../../capnp/capability/pending-call.js";
import {
  CallParams,
  type CallResults,
  type CallResults$Pipeline,
  type JsRpcTarget,
  type JsValue,
} from "../../generated/js-rpc.js";
import { overLimit } from "../../options/wire-limits.js";
import { dispose } from "../../platform/dispose.js";
import type { CallerExchange, Mismatch } from "../externals/exchange.js";
import { callerExchange } from "../externals/protocols.js";
import type { OutgoingExternal } from "../jsvalue/external-type.js";
import { IncomingValue } from "../jsvalue/incoming.js";
import { OutgoingValue, releaseClients } from "../jsvalue/outgoing.js";
import { isPlainObject } from "./lookup.js";
import { OutgoingStubs, type Serving } from "./ownership.js";
import { ReceivedStubs } from "./received.js";
import type { Origin, Path, PromiseReference, Route } from "./reference.js";
import type { StubContext } from "./settings.js";
import { type StartCall, StubReference, stubOf } from "./stub.js";
import { inTurn } from "./turns.js";

/** Calls and targets make each other: arguments hold targets, and targets receive stubs. `wiring.ts` ties the knot. */
export interface Wiring extends Serving {
  readonly startCall: StartCall;
  /** Serves paths into a value that stays its owner's. The caller owns the result. */
  serveValue(value: unknown, context: StubContext): JsRpcTarget;
}

export function checkPathLength(path: Path, { settings }: StubContext): void {
  const { maxPathLength } = settings.limits;
  if (path.length > maxPathLength)
    throw new TypeError(overLimit("An RPC property path", "maxPathLength", maxPathLength));
}

/** What stands behind an RpcPromise: one call, from its arguments to its result. */
export class OutgoingCall implements PromiseReference, Route, Mismatch {
  readonly context: StubContext;
  #state: "pending" | "fulfilled" | "rejected" = "pending";
  /** The result or the error. */
  #outcome: unknown = undefined;
  #disposed = false;
  #origin: Origin | undefined = undefined;
  #promise: Promise<unknown> | undefined = undefined;
  #resolve: (value: unknown) => void = ignore;
  #reject: (error: unknown) => void = ignore;
  // These last while the call is pending, and this owns the first two.
  #pending: PendingCall<CallResults, CallResults$Pipeline> | undefined = undefined;
  #exchange: CallerExchange | undefined = undefined;
  #route: Route | undefined;
  #callPipeline: JsRpcTarget | undefined = undefined;
  #externals: readonly OutgoingExternal[] | undefined = undefined;

  /** The call is queued for its target before this returns. That is the caller's half of e-order. */
  constructor(
    route: Route,
    private readonly path: Path,
    args: unknown[] | undefined,
    private readonly wiring: Wiring,
  ) {
    this.context = route.context;
    this.context.hold();
    // A stub has no more part in its call, and may be collected under it.
    this.#route = route instanceof StubReference ? undefined : route;
    try {
      this.#send(route, args);
    } catch (thrown) {
      route.undelivered?.();
      this.#settle("rejected", thrown);
    }
  }

  promise(): Promise<unknown> {
    if (this.#origin) this.#origin.seen = true;
    // Made only when asked for, so that a failure inside a chain is not also an unhandled rejection.
    this.#promise ??= new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
      if (this.#state !== "pending") this.#notify();
    });
    return this.#promise;
  }

  invoke(path: Path, args: unknown[] | undefined): PromiseReference {
    if (this.#state === "fulfilled" && !this.#disposed) {
      // A path that meets a stub goes to it at once, to keep its place among the calls made on that stub.
      let value = this.#outcome;
      for (let index = 0; index <= path.length; index++) {
        const stub = stubOf(value);
        if (stub && (args || index < path.length)) return stub.invoke(path.slice(index), args);
        value = isPlainObject(value) && Object.hasOwn(value, path[index]) ? value[path[index]] : undefined;
      }
    }
    return this.wiring.startCall(this, path, args);
  }

  acquire(): JsRpcTarget {
    if (this.#disposed) throw new Error("RPC promise used after being disposed. Keep it until its last use.");
    if (this.#state === "rejected") throw this.#outcome;
    if (!this.#pending) return this.wiring.serveValue(this.#outcome, this.context);
    this.#callPipeline ??= this.#pending.pipeline.callPipeline;
    return this.#callPipeline.dup();
  }

  /** As in workerd, the call goes on, and its result is disposed of when it comes. */
  dispose(): void {
    if (this.#disposed) return;
    this.#disposed = true;
    this.#disposeResult();
  }

  describe(): string {
    return `RpcPromise(${this.#disposed ? "disposed" : this.#state})`;
  }

  onBroken(listener: (error: Error) => void): Unsubscribe {
    let unsubscribe: Unsubscribe | undefined = ignore;
    this.promise().then(
      (result) => {
        unsubscribe &&= stubOf(result)?.onBroken(listener);
      },
      (error) => unsubscribe && listener(error),
    );
    return () => {
      unsubscribe?.();
      unsubscribe = undefined;
    };
  }

  fail(exception: RpcError): void {
    if (this.#state !== "pending") return;
    const route = this.#route;
    const { reasons } = this.context.settings;
    let error = reasons.fromException(exception);
    for (const external of this.#externals ?? []) error = external.explain?.(error) ?? error;
    // A method that threw has had its arguments, and may go on using them.
    if (!reasons.wasThrown(exception)) {
      for (const external of this.#externals ?? []) external.undelivered?.(error);
      route?.undelivered?.();
    }
    // The call that this was pipelined on may have failed at this end, for a cause that the peer never knew.
    this.#settle("rejected", route instanceof OutgoingCall && route.#state === "rejected" ? route.#outcome : error);
  }

  #send(route: Route, args: unknown[] | undefined): void {
    const { context, path } = this;
    checkPathLength(path, context);
    const ownership = context.settings.dupParamStubs ? "duplicated" : "transferred";
    const value =
      args && args.length > 0
        ? new OutgoingValue(args, context.settings, new OutgoingStubs(ownership, context, this.wiring))
        : undefined;
    let target: JsRpcTarget;
    try {
      target = inTurn(
        route.acquire(),
        value?.ready?.then(() => this.#fillIn(value)),
      );
    } catch (thrown) {
      value?.ready?.catch(ignore);
      value?.abandon();
      throw thrown;
    }
    try {
      const exchange = callerExchange(context, target, this);
      this.#exchange = exchange;
      this.#call(target, exchange, args !== undefined, value?.send(exchange, context));
      this.#externals = value?.externals;
      if (value && !route.isSession) for (const external of value.externals) external.sentOnStub?.();
    } finally {
      target[dispose]();
    }
  }

  /** Copies the bytes of Blobs into the call, which has been waiting for them in its turn. */
  #fillIn({ bytes }: OutgoingValue): void {
    const operation = this.#pending?.call.params.read(CallParams).operation;
    if (operation?.which === "callWithArgs") operation.callWithArgs?.v8Serialized.set(bytes);
  }

  #call(target: JsRpcTarget, exchange: CallerExchange, isCall: boolean, args: JsValue.Init | undefined): void {
    const { path } = this;
    const operation = isCall ? ({ which: "callWithArgs", callWithArgs: args } as const) : GET_PROPERTY;
    const resultsStreamHandler = exchange.handler;
    const pending = target.call(
      path.length === 1
        ? { which: "methodName", methodName: path[0], operation, resultsStreamHandler }
        : { which: "methodPath", methodPath: path, operation, resultsStreamHandler },
    );
    this.#pending = pending;
    exchange.sent(pending);
    if (args?.externals) releaseClients(args.externals);
    pending.onReturn((error, results) => {
      if (results) this.#receive(results, exchange);
      else if (error) this.fail(exchange.explain(error));
    });
  }

  #receive({ result, callPipeline, hasDisposer }: CallResults, exchange: CallerExchange): void {
    const stubs = new ReceivedStubs("the result of", this.path, this.context, this.wiring.startCall);
    let value: unknown;
    try {
      if (!result) throw new TypeError("The peer returned no result.");
      value = new IncomingValue(result.externals, exchange, this.context, stubs).decode(result.v8Serialized);
    } catch (thrown) {
      stubs.disposeAll();
      this.#settle("rejected", thrown);
      return;
    }
    if (typeof value === "object" && value !== null) {
      stubs.attachDisposer(value, hasDisposer ? callPipeline?.dup() : undefined);
    }
    if (!this.#promise && (hasDisposer || result.externals.length > 0)) {
      this.#origin = stubs.source;
      this.#origin.seen = false;
    }
    this.#settle("fulfilled", value);
  }

  #settle(state: "fulfilled" | "rejected", outcome: unknown): void {
    this.#state = state;
    this.#outcome = outcome;
    this.#exchange?.close();
    this.#pending?.[dispose]();
    this.#pending = this.#exchange = this.#route = this.#callPipeline = this.#externals = undefined;
    if (this.#disposed) this.#disposeResult();
    this.context.drop();
    this.#notify();
  }

  #notify(): void {
    if (this.#state === "fulfilled") this.#resolve(this.#outcome);
    else this.#reject(this.#outcome);
  }

  #disposeResult(): void {
    if (this.#state === "fulfilled") (this.#outcome as Partial<Disposable> | undefined)?.[dispose]?.();
  }
}

const GET_PROPERTY = { which: "getProperty" } as const;
