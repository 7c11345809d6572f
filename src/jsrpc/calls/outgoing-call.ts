import { ignore, NULL_CAPABILITY } from "../../capnp/capability/capability.js";
import type { RpcError } from "../../capnp/capability/error.js";
import { CallParams, type CallResults, type JsRpcTarget, type JsValue } from "../../generated/js-rpc.js";
import { dispose } from "../../platform/dispose.js";
import { runApplication } from "../../platform/env.js";
import { keepStack, withoutFrames } from "../../platform/stacks.js";
import type { Context } from "../context.js";
import type { CallerExchange, SentCall } from "../jsvalue/exchange.js";
import type { OutgoingExternal } from "../jsvalue/external-type.js";
import { IncomingValue } from "../jsvalue/incoming.js";
import { OutgoingValue, releaseClients } from "../jsvalue/outgoing.js";
import { both, type Held, heldUntil, laneOf } from "../stubs/lane.js";
import { checkPathLength, missing } from "../stubs/lookup.js";
import { explainMistake } from "../stubs/mistakes.js";
import { OutgoingStubs, ownershipOfArguments } from "../stubs/ownership.js";
import { ReceivedStubs } from "../stubs/received.js";
import type { Callee, CallRequest, Route } from "../stubs/reference.js";
import { CallPromise } from "./call-promise.js";

/** One call, from its arguments to its result. */
export class OutgoingCall extends CallPromise {
  // These last while the call is pending, and this owns `#pending` and `#exchange`.
  #pending: SentCall | undefined;
  #exchange: CallerExchange | undefined;
  #callPipeline: JsRpcTarget | undefined;
  #externals: readonly OutgoingExternal[] | undefined;
  /** Set for a call on a binding. A stub is not kept: it has no more part in its call, and may be collected. */
  #session: Route | undefined;
  /** The call that this one is pipelined on. */
  #parent: Callee["source"];
  /** Set while the call waits in a lane. */
  #held: Held | undefined;

  /** The call is queued for its target before this returns. That is the caller's half of e-order. */
  constructor(request: CallRequest) {
    const route = request.callee.route();
    super(route.context, request.path, request.options);
    this.#session = request.callee.startsSessions ? route : undefined;
    this.#parent = request.callee.source;
    try {
      this.#send(request, route);
    } catch (thrown) {
      route.endSession?.();
      this.settle("rejected", thrown);
    }
  }

  cancel(reason: unknown, endsSession: boolean): void {
    if (this.state !== "pending") return;
    const session = this.#session;
    // A method that has its arguments may go on using them, for as long as their session lasts.
    if (this.#held) this.#undelivered(reason as Error);
    else for (const external of this.#externals ?? []) external.canceled?.(reason);
    this.#held?.fail(reason);
    this.#exchange?.canceled?.();
    this.settle("rejected", reason);
    if (endsSession) session?.endSession?.();
  }

  fail(exception: RpcError): void {
    if (this.state !== "pending") return;
    const { path } = this;
    const parent = this.#parent;
    const { reasons } = this.settings;
    // A primitive result has no `callPipeline`, which a call that had to wait learns at this end.
    const metPrimitive = exception === NULL_CAPABILITY.error && path.length > 0;
    let error = withoutFrames(() => (metPrimitive ? missing(path[0]) : reasons.fromException(exception)));
    for (const external of this.#externals ?? []) error = external.explain?.(error) ?? error;
    // A method that threw has had its arguments, and may go on using them.
    if (!reasons.wasThrown(exception)) this.#undelivered(error);
    // The call that this was pipelined on may have failed at this end, for a cause that the peer never knew.
    if (parent?.state !== "rejected") this.settings.steps.explainFailure?.(error, this);
    this.settle("rejected", parent?.state === "rejected" ? parent.outcome : explainMistake(error, path, !!parent));
  }

  protected pipeline(): JsRpcTarget {
    this.#callPipeline ??= (this.#pending as SentCall).pipeline.callPipeline;
    return this.#callPipeline;
  }

  protected release(): void {
    this.#exchange?.close();
    this.#pending?.[dispose]();
    this.#pending = this.#exchange = this.#session = this.#parent = this.#callPipeline = this.#externals = undefined;
  }

  #undelivered(error: Error): void {
    for (const external of this.#externals ?? []) external.undelivered?.(error);
    this.#session?.endSession?.();
  }

  #send({ callee, path, args, stubs }: CallRequest, route: Route): void {
    const { context } = this;
    const { steps } = context.settings;
    checkPathLength(path, context);
    let value: OutgoingValue | undefined;
    if (args && args.length > 0) {
      stubs ??= new OutgoingStubs(ownershipOfArguments(context), context);
      value = new OutgoingValue(args.map(steps.sendable), stubs, true);
    }
    let target: JsRpcTarget;
    try {
      target = route.acquire();
    } catch (thrown) {
      value?.ready?.catch(ignore);
      value?.abandon();
      throw thrown;
    }
    const earlier = both(callee.lane?.tail, stubs?.earlier);
    if (earlier || value?.ready) target = this.#wait(callee, target, earlier, value);
    try {
      const exchange = steps.callerExchange(this, target);
      this.#exchange = exchange;
      this.#call(target, exchange, args !== undefined, value?.send(exchange, context));
      this.#externals = value?.externals;
      if (value && !callee.startsSessions) for (const external of value.externals) external.sentOnStub?.();
    } finally {
      target[dispose]();
    }
  }

  /** Takes over `target`, and hands over one that keeps this call until its turn. */
  #wait(
    callee: Callee,
    target: JsRpcTarget,
    earlier: Promise<unknown> | undefined,
    value?: OutgoingValue,
  ): JsRpcTarget {
    const ready = value?.ready?.then(() => this.#fillIn(value));
    this.#held = heldUntil(target, earlier, ready);
    laneOf(callee).holdUntil(this.#held.passed.then(() => (this.#held = undefined)));
    return this.#held.target;
  }

  /** The message was built while the arguments' bytes had gaps. This copies them in again, whole. */
  #fillIn({ bytes }: OutgoingValue): void {
    if (!this.#pending) return;
    const { operation } = this.#pending.call.params.read(CallParams);
    if (operation.which === "callWithArgs") operation.callWithArgs?.v8Serialized.set(bytes);
  }

  #call(target: JsRpcTarget, exchange: CallerExchange, isCall: boolean, args: JsValue.Init | undefined): void {
    const { path, settings } = this;
    const operation = isCall ? ({ which: "callWithArgs", callWithArgs: args } as const) : GET_PROPERTY;
    const resultsStreamHandler = exchange.handler;
    const params: CallParams.Init =
      path.length === 1
        ? { which: "methodName", methodName: path[0], operation, resultsStreamHandler }
        : { which: "methodPath", methodPath: path, operation, resultsStreamHandler };
    const pending = settings.steps.sendCall(target, params, this.options);
    this.#pending = pending;
    exchange.sent?.(pending);
    if (args?.externals) releaseClients(args.externals);
    pending.onReturn((error, results) => {
      // Decoding a registered type runs the application's code.
      if (!settings.steps.types?.list) this.#returned(error, results, exchange);
      else runApplication(this.context.env, () => this.#returned(error, results, exchange));
    });
  }

  #returned(error: RpcError | undefined, results: CallResults | undefined, exchange: CallerExchange): void {
    if (results) this.#receive(results, exchange);
    else if (error) this.fail(exchange.explain?.(error) ?? error);
  }

  #receive(results: CallResults, exchange: CallerExchange): void {
    const { result, hasDisposer } = results;
    const stubs = new ReceivedStubs("the result of", this.path, this.context, this.options);
    let value: unknown;
    try {
      if (!result) throw new TypeError("The peer returned no result.");
      value = new IncomingValue(result.externals, exchange, this.context, stubs).decode(result.v8Serialized);
    } catch (thrown) {
      stubs.disposeAll();
      this.settle("rejected", thrown);
      return;
    }
    if (typeof value === "object" && value !== null) this.settings.steps.receiveResult(value, results, stubs);
    if (!this.observed && (hasDisposer || result.externals.length > 0)) {
      this.origin = stubs.source;
      this.origin.seen = false;
    }
    this.settle("fulfilled", value);
  }
}

const GET_PROPERTY = { which: "getProperty" } as const;

/** A call that fails with `reason` before it is sent. What was given away in its arguments is disposed of. */
export function refuseCall(request: Omit<CallRequest, "callee">, context: Context, reason: unknown): CallPromise {
  keepStack(reason);
  const acquire = (): never => {
    throw reason;
  };
  return new OutgoingCall({ ...request, callee: { lane: undefined, route: () => ({ context, acquire }) } });
}
