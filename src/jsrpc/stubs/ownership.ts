import type { Call } from "../../capnp/capability/call.js";
import { BrokenCapability, Capability, type Unsubscribe } from "../../capnp/capability/capability.js";
import type { RpcError } from "../../capnp/capability/error.js";
import { defer } from "../../capnp/capability/jobs.js";
import { ServerCapability } from "../../capnp/capability/server.js";
import { dataCloneError } from "../../clone/errors.js";
import { JsRpcTarget } from "../../generated/js-rpc.js";
import { dispose } from "../../platform/dispose.js";
import { runHook } from "../../platform/hooks.js";
import type { Context } from "../externals/context.js";
import { handleOf } from "../jsvalue/channel-token.js";
import type { OutgoingExternal } from "../jsvalue/external-type.js";
import { abandonValue, type StubWriter } from "../jsvalue/outgoing.js";
import { originalOf } from "../jsvalue/snapshot.js";
import type { CallSource } from "./current-call.js";
import { foreign } from "./foreign.js";
import { both } from "./lane.js";
import { isTarget } from "./lookup.js";
import { bindingOf, Property, type ServiceReference } from "./proxies.js";
import { checkCopy, referenceOf } from "./reference.js";
import { IteratorTarget, isIterable, type Source } from "./send-iterable.js";
import type { StubContext } from "./settings.js";
import { StubReference } from "./stub.js";

/** How the objects in a value come to be served. */
export interface Serving {
  /** The caller owns the result, whose release disposes of the target. */
  serveTarget(target: object, context: StubContext): JsRpcTarget;
  /** The caller owns the result. The binding stays its owner's. */
  serveBinding(binding: object, context: StubContext): JsRpcTarget;
  /** Takes over `target`. One that belongs to no session gets the limits, the flags and the lifetime of `context`. */
  adopt(target: JsRpcTarget, context: StubContext): JsRpcTarget;
}

/** Who owns a stub after it is sent. */
export type Ownership =
  /** Arguments under `rpc_params_dup_stubs`: the sender keeps its stubs, and a target's own `dup()` is called. */
  | "duplicated"
  /** Arguments under `rpc_params_transfer_stubs`. */
  | "transferred"
  /** A result. */
  | "returned"
  /** A property read from an object that goes on owning it. */
  | "lent";

/** Decides what travels as a stub in one value, and who owns it afterwards. */
export class OutgoingStubs implements StubWriter {
  /** What each stub or target in a result was sent as. Borrowed from the value's externals. */
  sent: Map<object, JsRpcTarget> | undefined = undefined;
  /** Set before sending if whoever serves the result will dispose of the stubs that it hands over. */
  leavesStubs = false;
  /** The calls that are waiting on the stubs in the value. They must reach their objects before the receiver's do. */
  earlier: Promise<unknown> | undefined = undefined;

  constructor(
    private readonly ownership: Ownership,
    private readonly context: StubContext,
    private readonly serving: Serving,
    /** Stubs to send for objects that an earlier result has handed over. Borrowed. */
    private readonly standIns?: ReadonlyMap<unknown, StubReference>,
    /** The call whose result the value is. */
    private readonly origin?: CallSource,
  ) {}

  get types(): StubWriter["types"] {
    return this.context.settings.types;
  }

  get handsOver(): boolean {
    return this.ownership === "returned";
  }

  external(value: object): OutgoingExternal | undefined {
    // A second stub of a target would run its disposer under the first.
    const standIn = this.standIns?.get(value);
    if (standIn) return this.stub(value, standIn, false);
    checkCopy(value);
    if (isTarget(value)) return this.#target(value);
    const reference = referenceOf(value) ?? foreign.rpc?.stubOf(value);
    if (reference instanceof StubReference) return this.stub(value, reference);
    if (!reference) return undefined;
    const binding = bindingOf(value);
    if (binding) return this.#binding(value, binding);
    if (typeof value !== "function") return undefined;
    const type = reference instanceof Property ? "RpcProperty" : "RpcPromise";
    throw dataCloneError(`Could not serialize object of type "${type}". Await it, and send its value.`);
  }

  iterable(value: object): OutgoingExternal | undefined {
    if (!isIterable(value)) return undefined;
    const { context, serving } = this;
    const target = this.iteratorTarget(value);
    return {
      send: () => this.#send(value, serving.serveTarget(target, context)),
      abandon: () => disposeTarget(target, context),
    };
  }

  protected iteratorTarget(source: Source): IteratorTarget {
    const { context, serving, origin } = this;
    const abandon = (item: unknown): void => abandonValue(item, new OutgoingStubs("returned", context, serving));
    return new IteratorTarget(source, context, origin, abandon);
  }

  /** One that a Worker sent goes as the token that it came as. */
  #binding(value: object, binding: ServiceReference): OutgoingExternal | undefined {
    this.earlier = both(this.earlier, binding.lane?.tail);
    return handleOf(value)
      ? undefined
      : { send: () => this.#send(value, this.serving.serveBinding(value, this.context)) };
  }

  #target(value: object): OutgoingExternal {
    const { dup } = value as { dup?: unknown };
    const target = this.ownership === "duplicated" && typeof dup === "function" ? dup.call(value) : value;
    if (!isTarget(target)) {
      const stub = referenceOf(target) ?? foreign.rpc?.stubOf(target);
      if (stub instanceof StubReference) return this.stub(target, stub, true);
      throw new TypeError("The dup() of an RPC target must return an RpcTarget, a function or a stub.");
    }
    return {
      send: (_index, _exchange, context) => this.#send(value, this.serving.serveTarget(target, context as StubContext)),
      abandon: () => disposeTarget(target, this.context),
    };
  }

  protected stub(
    value: object,
    stub: StubReference,
    taken = this.ownership === "transferred" || this.handsOver,
  ): OutgoingExternal {
    stub.check();
    this.earlier = both(this.earlier, stub.lane?.tail);
    const abandon = (): void => {
      if (taken) stub.dispose("handed over");
    };
    return {
      send: () => {
        const target = this.serving.adopt(stub.acquire(), this.context);
        const sent = this.#send(value, this.#isResult ? withoutShortcut(target, stub.context) : target);
        if (!this.leavesStubs) abandon();
        return sent;
      },
      abandon,
      undelivered: abandon,
    };
  }

  get #isResult(): boolean {
    return this.ownership === "returned" || this.ownership === "lent";
  }

  #send(value: object, cap: JsRpcTarget): ReturnType<OutgoingExternal["send"]> {
    if (this.#isResult) {
      this.sent ??= new Map();
      this.sent.set(value, cap);
    }
    return { which: "rpcTarget", rpcTarget: { cap } };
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

/**
 * Hides where a stub in a result leads, as workerd does. Told that it was its own, a caller would call it
 * directly, ahead of the calls that it had pipelined through us: an embargo covers `callPipeline`, not the value.
 */
function withoutShortcut(target: JsRpcTarget, context: Context): JsRpcTarget {
  const { $capability: capability } = target;
  const local = capability instanceof ServerCapability || capability instanceof BrokenCapability;
  return local || capability instanceof Forwarder ? target : new JsRpcTarget(new Forwarder(capability, context));
}

class Forwarder extends Capability {
  /** Takes over `inner`, and stands in for the stub that held it in `context`. */
  constructor(
    private readonly inner: Capability,
    private readonly context: Context,
  ) {
    super();
    context.hold();
  }

  call(call: Call): void {
    this.inner.call(call);
  }

  override forwardsTo(): Capability {
    return this.inner;
  }

  protected destroy(): void {
    this.inner.release();
    this.context.drop();
  }

  override onBroken(listener: (error: RpcError) => void): Unsubscribe {
    return this.inner.onBroken(listener);
  }
}
