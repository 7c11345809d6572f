import type { Call } from "../../capnp/capability/call.js";
import { defer } from "../../capnp/capability/jobs.js";
import { LATER, type MethodContext, ServerCapability } from "../../capnp/capability/server.js";
import { isPlainObject } from "../../clone/built-ins.js";
import { type CallParams, type CallResults, JsRpcTarget } from "../../generated/js-rpc.js";
import { dispose } from "../../platform/dispose.js";
import { NO_ENV, runApplication } from "../../platform/env.js";
import { runHook } from "../../platform/hooks.js";
import { Context, NO_SESSION } from "../context.js";
import type { Settings } from "../feature.js";
import { originalOf } from "../jsvalue/snapshot.js";
import { type Found, lookUp } from "./lookup.js";
import type { OutgoingStubs } from "./ownership.js";
import { bindingOf } from "./proxies.js";
import type { Path, Reference } from "./reference.js";
import { StubReference, stubOf } from "./stub.js";
import { isTarget } from "./target.js";

/** Serves calls on one JavaScript object: an RpcTarget, a function or a plain object. */
export class TargetServer implements JsRpcTarget.Server {
  /** For a result: a duplicate of each stub that it was sent with, by the object that the stub stands for. */
  declare readonly kept?: ReadonlyMap<unknown, StubReference>;

  constructor(
    readonly target: object,
    private readonly disposes: boolean,
    readonly context: Context,
  ) {
    if (disposes) context.hold();
  }

  /** Call once. The caller owns the result. */
  serve(): JsRpcTarget {
    return new JsRpcTarget(new TargetCapability(METHODS, this));
  }

  call(params: CallParams, call: MethodContext<CallResults.Init>): never {
    const { env, settings } = this.context;
    runApplication(env, () => settings.steps.receiveCall(this, params, call));
    return LATER;
  }

  find(path: Path): Found {
    return lookUp(this.target, "target", path);
  }

  /** What stands behind `value`, if it is a stub or a binding. */
  stubOf(value: unknown): Reference | undefined {
    return stubOf(value) ?? bindingOf(value);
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

const METHODS = [JsRpcTarget.methods.call];

class TargetCapability extends ServerCapability {
  declare readonly server: TargetServer;

  override call(call: Call): void {
    if (call.interfaceId === JsRpcTarget.interfaceId) super.call(call);
    else this.server.context.settings.steps.receiveOther(call);
  }
}

/** Runs the target's disposer, if it has one, as a job. */
export function disposeTarget(target: object, context: Context): void {
  // The disposer of a test's mock function wipes the record of its calls.
  if (typeof target === "function" && Reflect.get(target, "_isMockFunction") === true) return;
  const failed = (cause: unknown): void =>
    context.settings.warn(new Error("The disposer of an RPC target threw.", { cause }));
  defer(
    () => runHook(() => (target as Partial<Disposable>)[dispose]?.call(originalOf(target)), failed, context.env),
    undefined,
  );
}

/** For targets that want to know each session that they are sent in. */
export const onSent = new WeakMap<object, (context: Context) => void>();

/** The caller owns the result, whose release disposes of the target. */
export function serveTarget(target: object, context: Context): JsRpcTarget {
  onSent.get(target)?.(context);
  return new TargetServer(target, true, context).serve();
}

/** The caller owns the result. The binding stays its owner's. */
export function serveBinding(binding: object, context: Context): JsRpcTarget {
  return new BindingServer(binding, context).serve();
}

/** Serves paths into a value of this end's own, which stays its owner's. The caller owns the result. */
export function serveValue(value: unknown, context: Context): JsRpcTarget {
  if (bindingOf(value)) return serveBinding(value as object, context);
  if (!isPlainObject(value) && !isTarget(value)) return emptyTarget(context.settings).dup();
  return new ValueServer(value, false, context).serve();
}

/** A target without members, which takes the calls that are pipelined on a result that has none. Borrowed. */
export function emptyTarget(settings: Settings): JsRpcTarget {
  settings.emptyTarget ??= new ValueServer({}, false, new Context(settings, NO_SESSION, NO_ENV)).serve();
  return settings.emptyTarget;
}

/** Takes over `target`. One that belongs to no session gets the limits, the flags and the lifetime of `context`. */
export function adopt(target: JsRpcTarget, context: Context): JsRpcTarget {
  const { $capability: capability } = target;
  const isLocal = capability instanceof TargetCapability && capability.server.context.scope === NO_SESSION;
  if (!isLocal || context.scope === NO_SESSION) return target;
  onSent.get(capability.server.target)?.(context);
  return new AdoptedServer(target, capability.server.target, context).serve();
}

/** The `callPipeline` of a result. It keeps duplicates for the paths that meet its stubs, which may go before it. */
export class ResultServer extends TargetServer {
  override readonly kept = new Map<unknown, StubReference>();
  readonly #handsOver: boolean;

  constructor(result: object, stubs: OutgoingStubs, disposes: boolean, context: Context) {
    super(result, disposes, context);
    this.#handsOver = stubs.handsOver;
    for (const [value, target] of stubs.sent ?? []) {
      this.kept.set(value, new StubReference(target.dup(), stubOf(value)?.context ?? context, ""));
    }
  }

  override find(path: Path): Found {
    return lookUp(this.target, "target", path, this.kept);
  }

  override stubOf(value: unknown): Reference | undefined {
    // A value that went as its surrogate has a target of its own, as a stub does.
    return (isTarget(value) || bindingOf(value) ? undefined : this.kept.get(value)) ?? super.stubOf(value);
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
class AdoptedServer extends TargetServer {
  /** Takes over `original`, whose last release disposes of the target. */
  constructor(
    private readonly original: JsRpcTarget,
    target: object,
    context: Context,
  ) {
    super(target, false, context);
    context.hold();
  }

  override [dispose](): void {
    this.original[dispose]();
    this.context.drop();
  }
}

/** Serves a value of this end's own. Incoming interceptors skip it. */
export class ValueServer extends TargetServer {}

/** Passes calls on to a binding that was sent as a value. */
class BindingServer extends TargetServer {
  constructor(binding: object, context: Context) {
    super(binding, false, context);
    context.hold();
  }

  override find(path: Path): Found {
    return lookUp(this.target, "binding", path);
  }

  override [dispose](): void {
    this.context.drop();
  }
}
