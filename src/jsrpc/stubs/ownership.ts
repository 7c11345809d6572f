import type { Call } from "../../capnp/capability/call.js";
import { BrokenCapability, Capability, type Unsubscribe } from "../../capnp/capability/capability.js";
import type { RpcError } from "../../capnp/capability/error.js";
import { ServerCapability } from "../../capnp/capability/server.js";
import { dataCloneError } from "../../clone/errors.js";
import { JsRpcTarget } from "../../generated/js-rpc.js";
import type { Context } from "../context.js";
import type { OutgoingExternal } from "../jsvalue/external-type.js";
import type { StubWriter, Surrogate } from "../jsvalue/outgoing.js";
import type { Laned } from "./lane.js";
import { both } from "./lane.js";
import { nativeStubOf } from "./native.js";
import { bindingOf, Property, type ServiceReference } from "./proxies.js";
import { checkCopy, referenceOf } from "./reference.js";
import { StubReference } from "./stub.js";
import { isTarget } from "./target.js";
import { adopt, disposeTarget, serveBinding, serveTarget } from "./target-server.js";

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

export function ownershipOfArguments({ settings }: Context): Ownership {
  return settings.dupParamStubs ? "duplicated" : "transferred";
}

/** The stubs, targets and bindings in one value that is being sent. */
export class OutgoingStubs implements StubWriter {
  /** What each stub or target in a result was sent as. Borrowed from the value's externals. */
  sent: Map<object, JsRpcTarget> | undefined;
  /** Set before sending if whoever serves the result will dispose of the stubs that it hands over. */
  leavesStubs = false;
  /** The calls that are waiting on the stubs in the value. They must reach their objects before the receiver's do. */
  earlier: Promise<unknown> | undefined;

  constructor(
    private readonly ownership: Ownership,
    readonly context: Context,
    /** Stubs to send for objects that an earlier result has handed over. Borrowed. */
    private readonly standIns?: ReadonlyMap<unknown, StubReference>,
  ) {}

  get handsOver(): boolean {
    return this.ownership === "returned";
  }

  external(value: object): OutgoingExternal | undefined {
    // A second stub of a target would run its disposer under the first.
    const standIn = this.standIns?.get(value);
    if (standIn) return this.stub(value, standIn, false);
    checkCopy(value);
    if (isTarget(value)) return this.#target(value);
    const reference = referenceOf(value) ?? nativeStubOf(value);
    if (reference instanceof StubReference) return this.stub(value, reference);
    if (!reference) return undefined;
    const binding = bindingOf(value);
    if (binding) return this.#binding(value, binding);
    if (typeof value !== "function") return undefined;
    const type = reference instanceof Property ? "RpcProperty" : "RpcPromise";
    throw dataCloneError(
      `Could not serialize object of type "${type}". Await it, or use the feature "promiseArguments".`,
    );
  }

  surrogate(value: object, create: () => Surrogate): OutgoingExternal {
    return this.#serving(value, create().target);
  }

  #binding(value: object, binding: ServiceReference): OutgoingExternal | undefined {
    this.follow(binding);
    return binding.isToken ? undefined : { send: () => this.#send(value, serveBinding(value, this.context)) };
  }

  #target(value: object): OutgoingExternal {
    const { dup } = value as { dup?: unknown };
    const target = this.ownership === "duplicated" && typeof dup === "function" ? dup.call(value) : value;
    if (!isTarget(target)) {
      const stub = referenceOf(target) ?? nativeStubOf(target);
      if (stub instanceof StubReference) return this.stub(target, stub, true);
      throw new TypeError("The dup() of an RPC target must return an RpcTarget, a function or a stub.");
    }
    return this.#serving(value, target);
  }

  #serving(value: object, target: object): OutgoingExternal {
    return {
      send: () => this.#send(value, serveTarget(target, this.context)),
      abandon: () => disposeTarget(target, this.context),
    };
  }

  protected stub(
    value: object,
    stub: StubReference,
    taken = this.ownership === "transferred" || this.handsOver,
  ): OutgoingExternal {
    stub.check();
    this.follow(stub);
    const abandon = (): void => {
      if (taken) stub.dispose("handed over");
    };
    return {
      send: () => {
        const target = adopt(stub.acquire(), this.context);
        const sent = this.#send(value, this.#isResult ? withoutShortcut(target, stub.context) : target);
        if (!this.leavesStubs) abandon();
        return sent;
      },
      abandon,
      undelivered: abandon,
    };
  }

  protected follow({ lane }: Laned): void {
    this.earlier = both(this.earlier, lane?.tail);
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
