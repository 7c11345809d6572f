import { defer } from "../../capnp/capability/jobs.js";
import { type CallContext, LATER } from "../../capnp/capability/server.js";
import type { CallParams, CallResults, JsRpcTarget } from "../../generated/js-rpc.js";
import { dispose } from "../../platform/dispose.js";
import { runApplication } from "../../platform/env.js";
import { PusherServer } from "../externals/external-pusher.js";
import { originalOf } from "../jsvalue/snapshot.js";
import { Lane } from "../stubs/lane.js";
import { type Found, isPlainObject, isTarget, lookUp } from "../stubs/lookup.js";
import { disposeTarget, type OutgoingStubs } from "../stubs/ownership.js";
import { bindingOf } from "../stubs/proxies.js";
import type { Path, Reference } from "../stubs/reference.js";
import type { StubContext } from "../stubs/settings.js";
import { StubReference, stubOf } from "../stubs/stub.js";
import { IncomingCall } from "./incoming-call.js";
import type { CalleeWiring, Receiver } from "./receiver.js";

/** For incoming interceptors. One object can have several servers, but a caller waits only for its own calls. */
const lanes = new WeakMap<object, WeakMap<object, Lane>>();

export function laneIn(caller: object, target: object): Lane {
  const own = lanes.get(caller) ?? new WeakMap<object, Lane>();
  const lane = own.get(target) ?? new Lane();
  lanes.set(caller, own.set(target, lane));
  return lane;
}

/** Serves calls on one JavaScript object: an RpcTarget, a function or a plain object. */
export class TargetServer extends PusherServer implements JsRpcTarget.Server, Receiver {
  constructor(
    readonly target: object,
    private readonly disposes: boolean,
    readonly context: StubContext,
    readonly wiring: CalleeWiring,
  ) {
    super();
    if (disposes) context.hold();
  }

  call(params: CallParams, call: CallContext<CallResults.Init>): never {
    const incoming = new IncomingCall(this, params, call);
    runApplication(this.context.env, () => incoming.run(params));
    return LATER;
  }

  find(path: Path): Found {
    return lookUp(this.target, "target", path);
  }

  stubOf(value: unknown): Reference | undefined {
    return stubOf(value) ?? bindingOf(value);
  }

  laneFor(_path: Path, _isCall: boolean): Lane | undefined {
    return laneIn(this.context, this.target);
  }

  apply(method: (...args: unknown[]) => unknown, { parent }: Found, args: unknown[]): unknown {
    return Reflect.apply(method, parent, args);
  }

  [dispose](): void {
    if (!this.disposes) return;
    disposeTarget(this.target, this.context);
    this.context.drop();
  }
}

/** The `callPipeline` of a result. It keeps duplicates for the paths that meet its stubs, which may go before it. */
export class ResultServer extends TargetServer {
  readonly kept = new Map<unknown, StubReference>();
  readonly #handsOver: boolean;

  constructor(result: object, stubs: OutgoingStubs, disposes: boolean, context: StubContext, wiring: CalleeWiring) {
    super(result, disposes, context, wiring);
    this.#handsOver = stubs.handsOver;
    for (const [value, target] of stubs.sent ?? []) {
      this.kept.set(value, new StubReference(target.dup(), stubOf(value)?.context ?? context, "", wiring.relayCall));
    }
  }

  override find(path: Path): Found {
    return lookUp(this.target, "target", path, this.kept);
  }

  override stubOf(value: unknown): Reference | undefined {
    // An iterable has a target of its own, as a stub does.
    return (isTarget(value) || bindingOf(value) ? undefined : this.kept.get(value)) ?? super.stubOf(value);
  }

  override laneFor(path: Path, isCall: boolean): Lane | undefined {
    let value: unknown = this.target;
    let index = 0;
    for (; index < path.length && isPlainObject(value); index++)
      value = Object.getOwnPropertyDescriptor(value, path[index])?.value;
    const kept = isCall || index < path.length ? this.kept.get(value) : undefined;
    if (!kept) return super.laneFor(path, isCall);
    // Whatever serves the stub runs the interceptors, and must get this call in its place among the direct ones.
    return this.stubOf(value) === kept ? undefined : laneIn(this.context, value as object);
  }

  override apply(method: (...args: unknown[]) => unknown, { parent }: Found, args: unknown[]): unknown {
    return Reflect.apply(method, parent && originalOf(parent), args);
  }

  override [dispose](): void {
    for (const stub of this.kept.values()) stub.dispose();
    super[dispose]();
    // As in workerd, the result's own functions can use its stubs to the last, and so can its disposer.
    if (this.#handsOver) defer(handOver, this.kept);
  }
}

function handOver(kept: ReadonlyMap<unknown, unknown>): void {
  for (const value of kept.keys()) stubOf(value)?.dispose("handed over");
}

/** Serves the target of a stub that was made outside any session, as part of the session that it is sent in. */
export class AdoptedServer extends TargetServer {
  /** Takes over `original`, whose last release disposes of the target. */
  constructor(
    private readonly original: JsRpcTarget,
    { target, wiring }: TargetServer,
    context: StubContext,
  ) {
    super(target, false, context, wiring);
    context.hold();
  }

  override [dispose](): void {
    this.original[dispose]();
    this.context.drop();
  }
}

/** Serves paths into a value of this end's own, such as a result that it has received. No peer makes these calls. */
export class ValueServer extends TargetServer {
  override laneFor(): undefined {}
}

/** Passes calls on to a binding that was sent as a value. */
export class BindingServer extends TargetServer {
  constructor(binding: object, context: StubContext, wiring: CalleeWiring) {
    super(binding, false, context, wiring);
    context.hold();
  }

  override find(path: Path): Found {
    return lookUp(this.target, "binding", path);
  }

  override [dispose](): void {
    this.context.drop();
  }
}
