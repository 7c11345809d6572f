import { Call, newestFirst } from "./call.js";
import { BrokenCapability, Capability, ignore, innermost, subscribe, type Unsubscribe } from "./capability.js";
import type { RpcError } from "./error.js";
import { Payload } from "./payload.js";
import { PromiseCapability } from "./promise.js";

/**
 * Wraps every capability that crosses a boundary, in params or results and in either direction. So it knows
 * when nothing reaches across any more, and can cut all that does.
 */
export class Membrane {
  error: RpcError | undefined;
  /** Each knows its index. A Set costs more than all else that a call does here. */
  readonly #links: Link[] = [];
  #linksMade = 0;
  #holds = 0;
  readonly #onIdle: () => void;

  /** `onIdle` runs when the last hold is dropped. It must not run application code. */
  constructor(onIdle: () => void) {
    this.#onIdle = onIdle;
  }

  /** Passes on a call from outside to `target`, which is inside. */
  enter(target: Capability, call: Call): void {
    this.forward(target, call, true);
  }

  hold(): void {
    this.#holds++;
  }

  drop(): void {
    if (--this.#holds === 0 && !this.error) this.#onIdle();
  }

  /** Breaks every wrapper, and fails every call that is crossing. */
  revoke(error: RpcError): void {
    if (this.error) return;
    this.error = error;
    for (const link of [...this.#links].sort(newestFirst)) if (link.index >= 0) link.revoke(error);
  }

  /** A reference, which the caller owns, for the other side to use. `outward` says that `capability` is inside. */
  wrap(capability: Capability, outward: boolean): Capability {
    const current = innermost(capability);
    if (current instanceof BrokenCapability) return current;
    const wrapper = current instanceof WrappedPromise ? current.wrapper : current;
    if (wrapper instanceof Wrapper && wrapper.membrane === this && wrapper.outward !== outward) {
      return wrapper.inner.dup();
    }
    if (this.error) return new BrokenCapability(this.error);
    const wrapped = new Wrapper(this, current.dup(), outward);
    return current.isPromise() ? new WrappedPromise(wrapped) : wrapped;
  }

  forward(target: Capability, call: Call, inward: boolean): void {
    if (this.error) call.reject(this.error);
    else if (call.hop()) new Crossing(this, call, inward).start(target);
  }

  link(link: Link, holds: boolean): void {
    link.index = this.#links.push(link) - 1;
    link.serial = this.#linksMade++;
    if (holds) this.#holds++;
  }

  unlink(link: Link, holds: boolean): void {
    if (link.index < 0) return;
    const last = this.#links.pop() as Link;
    if (last !== link) {
      this.#links[link.index] = last;
      last.index = link.index;
    }
    link.index = -1;
    if (holds) this.drop();
  }

  wrapAll(payload: Payload, outward: boolean): Payload {
    const { content, caps } = payload;
    if (caps.length === 0) return payload;
    const wrapped = new Array<Capability>(caps.length);
    for (let index = 0; index < caps.length; index++) {
      // A result that is one stub names it twice, and the receiver should see that the two are one.
      const isRepeat = index > 0 && caps[index - 1] === caps[index];
      wrapped[index] = isRepeat ? wrapped[index - 1].dup() : this.wrap(caps[index], outward);
    }
    return new Payload(content, wrapped);
  }
}

interface Link {
  /** Its place in the membrane's list, or -1. */
  index: number;
  serial: number;
  revoke(error: RpcError): void;
}

class Wrapper extends Capability implements Link {
  index = -1;
  serial = 0;
  #onBroken: Set<(error: RpcError) => void> | undefined = undefined;
  readonly #holds: boolean;

  /** Takes over `inner`. */
  constructor(
    readonly membrane: Membrane,
    public inner: Capability,
    readonly outward: boolean,
  ) {
    super();
    this.#holds = !(outward && inner.isIncidental());
    membrane.link(this, this.#holds);
  }

  call(call: Call): void {
    this.membrane.forward(this.inner, call, this.outward);
  }

  override forwardsTo(): Capability {
    return this.inner;
  }

  revoke(error: RpcError): void {
    const { inner } = this;
    this.inner = new BrokenCapability(error);
    for (const listener of this.#onBroken ?? []) listener(error);
    inner.release();
  }

  protected destroy(): void {
    this.inner.release();
    this.membrane.unlink(this, this.#holds);
  }

  override onBroken(listener: (error: RpcError) => void): Unsubscribe {
    let told = false;
    const once = (error: RpcError): void => {
      if (!told) listener(error);
      told = true;
    };
    this.#onBroken ??= new Set();
    const fromMembrane = subscribe(this.#onBroken, once);
    const fromInner = this.inner.onBroken(once);
    return () => {
      fromMembrane();
      fromInner();
    };
  }
}

/** Stays a promise on the other side: a pushed stream can only be opened once it has resolved to its handle. */
class WrappedPromise extends PromiseCapability {
  /** Takes over `wrapper`. */
  constructor(readonly wrapper: Wrapper) {
    let unsubscribe: Unsubscribe = ignore;
    const link: Link = { index: -1, serial: 0, revoke: (error) => this.reject(error) };
    const { membrane, inner, outward } = wrapper;
    super(() => {
      unsubscribe();
      membrane.unlink(link, false);
      wrapper.release();
    });
    membrane.link(link, false);
    unsubscribe = inner.onResolved(() => this.resolve(membrane.wrap(inner, outward)));
  }

  protected override callUnresolved(call: Call): void {
    this.wrapper.call(call);
  }

  override forwardsTo(): Capability {
    return super.forwardsTo() ?? this.wrapper;
  }
}

/** One call on its way through: the caller's Call outside, and a twin with wrapped capabilities beyond. */
class Crossing implements Link {
  index = -1;
  serial = 0;
  readonly #twin: Call;

  constructor(
    readonly membrane: Membrane,
    readonly call: Call,
    readonly inward: boolean,
  ) {
    membrane.link(this, true);
    this.#twin = new Call(call.interfaceId, call.methodId, membrane.wrapAll(call.params, !inward), call.hint, this);
    this.#twin.hops = call.hops;
  }

  start(target: Capability): void {
    const { call } = this;
    call.releaseParams();
    call.onCancel = () => this.#end();
    call.retain();
    target.call(this.#twin);
    if (!call.done) call.setPipeline(this);
    call.release();
  }

  pipelined(path: readonly number[]): Capability {
    const capability = this.#twin.pipelined(path);
    const wrapped = this.membrane.wrap(capability, this.inward);
    capability.release();
    return wrapped;
  }

  returned({ results, error }: Call): void {
    if (results) this.call.resolve(this.membrane.wrapAll(results, this.inward));
    else if (error) this.call.reject(error);
    this.#end();
  }

  revoke(error: RpcError): void {
    this.call.reject(error);
    this.#end();
  }

  #end(): void {
    const twin = this.#twin;
    if (!twin.listener) return;
    twin.listener = undefined;
    twin.release();
    this.membrane.unlink(this, true);
  }
}
