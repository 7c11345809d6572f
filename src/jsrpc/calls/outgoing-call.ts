import { ignore, NULL_CAPABILITY } from "../../capnp/capability/capability.js";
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
import { runApplication } from "../../platform/env.js";
import { withoutFrames } from "../../platform/stacks.js";
import type { CallerExchange, Mismatch } from "../externals/exchange.js";
import { callerExchange } from "../externals/protocols.js";
import type { OutgoingExternal } from "../jsvalue/external-type.js";
import { IncomingValue } from "../jsvalue/incoming.js";
import { OutgoingValue, releaseClients } from "../jsvalue/outgoing.js";
import { both, type Held, heldUntil, laneOf } from "../stubs/lane.js";
import { missing } from "../stubs/lookup.js";
import { OutgoingStubs } from "../stubs/ownership.js";
import { ReceivedStubs } from "../stubs/received.js";
import type { CallSettings, Path, Route } from "../stubs/reference.js";
import { asSendable } from "../stubs/send-iterable.js";
import type { StubContext } from "../stubs/settings.js";
import { StubReference } from "../stubs/stub.js";
import { CallPromise, type Wiring } from "./call-promise.js";
import { callWithMetadata, checkMetadata } from "./metadata.js";
import { explainMistake } from "./mistakes.js";

export function checkPathLength(path: Path, { settings }: StubContext): void {
  const { maxPathLength } = settings.limits;
  if (path.length > maxPathLength)
    throw new TypeError(overLimit("An RPC property path", "maxPathLength", maxPathLength));
}

/** One call, from its arguments to its result. */
export class OutgoingCall extends CallPromise implements Mismatch {
  // These last while the call is pending, and this owns the first two.
  #pending: PendingCall<CallResults, CallResults$Pipeline> | undefined = undefined;
  #exchange: CallerExchange | undefined = undefined;
  #route: Route | undefined;
  #callPipeline: JsRpcTarget | undefined = undefined;
  #externals: readonly OutgoingExternal[] | undefined = undefined;
  /** Set while the call waits in a lane. */
  #held: Held | undefined = undefined;

  /** The call is queued for its target before this returns. That is the caller's half of e-order. */
  constructor(
    route: Route,
    path: Path,
    args: unknown[] | undefined,
    options: CallSettings | undefined,
    wiring: Wiring,
  ) {
    super(route.context, path, options, wiring);
    // A stub has no more part in its call, and may be collected under it.
    this.#route = route instanceof StubReference ? undefined : route;
    try {
      this.#send(route, args);
    } catch (thrown) {
      route.undelivered?.();
      this.settle("rejected", thrown);
    }
  }

  cancel(reason: unknown, whole: boolean): void {
    if (this.state !== "pending") return;
    const route = this.#route;
    // A method that has its arguments may go on using them, for as long as their session lasts.
    if (this.#held) this.#undelivered(reason as Error);
    else for (const external of this.#externals ?? []) external.canceled?.(reason);
    this.#held?.fail(reason);
    this.#exchange?.refuseResults?.();
    this.settle("rejected", reason);
    if (whole) route?.undelivered?.();
  }

  fail(exception: RpcError): void {
    if (this.state !== "pending") return;
    const { path } = this;
    const route = this.#route;
    const { reasons } = this.context.settings;
    // A primitive result has no `callPipeline`, which a call that had to wait learns at this end.
    const metPrimitive = exception === NULL_CAPABILITY.error && path.length > 0;
    let error = withoutFrames(() => (metPrimitive ? missing(path[0]) : reasons.fromException(exception)));
    for (const external of this.#externals ?? []) error = external.explain?.(error) ?? error;
    // A method that threw has had its arguments, and may go on using them.
    if (!reasons.wasThrown(exception)) this.#undelivered(error);
    // The call that this was pipelined on may have failed at this end, for a cause that the peer never knew.
    const parent: Route | undefined = route?.parent ?? route;
    const onPromise = parent instanceof CallPromise;
    if (onPromise && parent.state === "rejected") this.settle("rejected", parent.outcome);
    else this.settle("rejected", explainMistake(error, path, onPromise, this));
  }

  protected pipeline(): JsRpcTarget {
    this.#callPipeline ??= (this.#pending as PendingCall<CallResults, CallResults$Pipeline>).pipeline.callPipeline;
    return this.#callPipeline;
  }

  protected release(): void {
    this.#exchange?.close();
    this.#pending?.[dispose]();
    this.#pending = this.#exchange = this.#route = this.#callPipeline = this.#externals = undefined;
  }

  #undelivered(error: Error): void {
    for (const external of this.#externals ?? []) external.undelivered?.(error);
    this.#route?.undelivered?.();
  }

  #send(route: Route, args: unknown[] | undefined): void {
    const { context, path, options } = this;
    checkPathLength(path, context);
    if (options?.metadata) checkMetadata(options.metadata, context);
    const ownership = context.settings.dupParamStubs ? "duplicated" : "transferred";
    const stubs =
      args && args.length > 0 ? (route.stubs ?? new OutgoingStubs(ownership, context, this.wiring)) : undefined;
    const value = stubs && new OutgoingValue(withIterables(args as unknown[]), context.settings, stubs, true);
    let target: JsRpcTarget;
    try {
      target = route.acquire();
    } catch (thrown) {
      value?.ready?.catch(ignore);
      value?.abandon();
      throw thrown;
    }
    const earlier = route.hasWaited ? undefined : both(route.lane?.tail, stubs?.earlier);
    if (earlier || value?.ready) target = this.#wait(route, target, earlier, value);
    try {
      const exchange = callerExchange(context, target, this, this.#mayOutliveCancel(route));
      this.#exchange = exchange;
      this.#call(target, exchange, args !== undefined, value?.send(exchange, context));
      this.#externals = value?.externals;
      if (value && !route.isSession) for (const external of value.externals) external.sentOnStub?.();
    } finally {
      target[dispose]();
    }
  }

  /** Whether the call can be canceled while its session goes on, so that a result may come which nobody reads. */
  #mayOutliveCancel({ isSession }: Route): boolean {
    const { options, context } = this;
    if (options?.isCancelable || context.settings.disposeCancelsCall) return true;
    return (
      !isSession && (options?.signals !== undefined || (options?.timeoutMs ?? context.settings.timeoutMs) !== Infinity)
    );
  }

  /** Takes over `target`, and hands over one that keeps this call until its turn. */
  #wait(route: Route, target: JsRpcTarget, earlier: Promise<unknown> | undefined, value?: OutgoingValue): JsRpcTarget {
    const ready = value?.ready?.then(() => this.#fillIn(value));
    this.#held = heldUntil(target, earlier, ready);
    laneOf(route).holdUntil(this.#held.passed.then(() => (this.#held = undefined)));
    return this.#held.target;
  }

  /** Copies the bytes of Blobs into the call, which has been waiting for them. */
  #fillIn({ bytes }: OutgoingValue): void {
    if (!this.#pending) return;
    const { operation } = this.#pending.call.params.read(CallParams);
    if (operation.which === "callWithArgs") operation.callWithArgs?.v8Serialized.set(bytes);
  }

  #call(target: JsRpcTarget, exchange: CallerExchange, isCall: boolean, args: JsValue.Init | undefined): void {
    const { path, options } = this;
    const operation = isCall ? ({ which: "callWithArgs", callWithArgs: args } as const) : GET_PROPERTY;
    const resultsStreamHandler = exchange.handler;
    const params: CallParams.Init =
      path.length === 1
        ? { which: "methodName", methodName: path[0], operation, resultsStreamHandler }
        : { which: "methodPath", methodPath: path, operation, resultsStreamHandler };
    const pending = options?.metadata ? callWithMetadata(target, params, options.metadata) : target.call(params);
    this.#pending = pending;
    exchange.sent(pending);
    if (args?.externals) releaseClients(args.externals);
    pending.onReturn((error, results) => {
      // Decoding a registered type runs the application's code.
      if (!this.context.settings.types) this.#returned(error, results, exchange);
      else runApplication(this.context.env, () => this.#returned(error, results, exchange));
    });
  }

  #returned(error: RpcError | undefined, results: CallResults | undefined, exchange: CallerExchange): void {
    if (results) this.#receive(results, exchange);
    else if (error) this.fail(exchange.explain(error));
  }

  #receive({ result, callPipeline, hasDisposer, ticket }: CallResults, exchange: CallerExchange): void {
    const stubs = new ReceivedStubs("the result of", this.path, this.context, this.wiring.startCall);
    let value: unknown;
    try {
      if (!result) throw new TypeError("The peer returned no result.");
      value = new IncomingValue(result.externals, exchange, this.context, stubs).decode(result.v8Serialized);
    } catch (thrown) {
      stubs.disposeAll();
      this.settle("rejected", thrown);
      return;
    }
    if (typeof value === "object" && value !== null) stubs.completeResult(value, callPipeline, hasDisposer, ticket);
    if (!this.observed && (hasDisposer || result.externals.length > 0)) {
      this.origin = stubs.source;
      this.origin.seen = false;
    }
    this.settle("fulfilled", value);
  }
}

function withIterables(args: unknown[]): unknown[] {
  for (const argument of args)
    if (typeof argument === "object" && asSendable(argument) !== argument) return args.map(asSendable);
  return args;
}

const GET_PROPERTY = { which: "getProperty" } as const;
