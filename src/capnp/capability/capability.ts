import type { Call } from "./call.js";
import { cascade } from "./cascade.js";
import { RpcError } from "./error.js";
import type { FlowControl } from "./flow-control.js";
import { Losses } from "./losses.js";

/** Ends a subscription. */
export type Unsubscribe = () => void;

export function ignore(): void {}

/**
 * A counted reference to an object, here or far away. Every kind of reference implements this one hook.
 *
 * Whoever creates or `dup`s one owns a count and must `release` it. Nothing here runs application code: a call
 * is passed on or queued before `call` returns, which is what keeps e-order.
 */
export abstract class Capability {
  // Not class fields: V8 defines those slowly in a class that has many subclasses.
  declare losses: Losses | undefined;
  /** Shared by all its clients, since a loop may well make a new one for each write. */
  declare flow: FlowControl | undefined;
  declare count: number;

  constructor() {
    this.count = 1;
    this.losses = this.flow = undefined;
  }

  dup(): this {
    this.count++;
    return this;
  }

  release(): void {
    if (this.count > 1) this.count--;
    else cascade(Capability.#releaseLast, this);
  }

  static #releaseLast(capability: Capability): void {
    if (--capability.count === 0) capability.destroy();
  }

  /** False after the last release. From then on its id on the wire may stand for another object. */
  isAlive(): boolean {
    return this.count > 0;
  }

  /** Takes on the call, and sees to it that it is resolved or rejected. */
  abstract call(call: Call): void;

  protected abstract destroy(): void;

  /** What a resolved promise now stands for. Borrowed. */
  resolution(): Capability | undefined {
    return undefined;
  }

  /** What this hands every call to, if anything. Borrowed. It lets a promise see that it would lead to itself. */
  forwardsTo(): Capability | undefined {
    return undefined;
  }

  /** Hears of a call to it that was lost, and tells all that the call would have passed through. */
  refused(call: Call): void {
    for (let next: Capability | undefined = this; next; next = next.forwardsTo()) next.noteLoss(call);
  }

  protected noteLoss(call: Call): void {
    const isWrite = this.isWrite(call);
    if (isWrite === false) return;
    this.losses ??= new Losses();
    this.losses.add(call, isWrite === true);
  }

  /** Whether losing `call` leaves a hole in a stream that this must guard. */
  protected isWrite(_call: Call): boolean | "unknown" {
    return false;
  }

  /** Whether this may yet resolve. */
  isPromise(): boolean {
    return false;
  }

  /** Whether this only serves other references, so that holding it alone keeps no membrane open. */
  isIncidental(): boolean {
    return false;
  }

  /** Tells `listener`, which must not run application code, when a promise gets its `resolution`. */
  onResolved(_listener: () => void): Unsubscribe {
    return ignore;
  }

  /** Tells `listener`, which must not run application code, when calls can no longer succeed. */
  onBroken(_listener: (error: RpcError) => void): Unsubscribe {
    return ignore;
  }
}

export class BrokenCapability extends Capability {
  constructor(readonly error: RpcError) {
    super();
  }

  call(call: Call): void {
    call.reject(this.error);
  }

  /** It holds nothing, so it needs no count. */
  override release(): void {}

  protected destroy(): void {}

  override onBroken(listener: (error: RpcError) => void): Unsubscribe {
    listener(this.error);
    return ignore;
  }
}

export const NULL_CAPABILITY = new BrokenCapability(new RpcError("failed", "Called a null capability."));

/** The end of a chain of resolved promises. Borrowed. */
export function innermost(capability: Capability): Capability {
  let current = capability;
  for (let next = current.resolution(); next; next = current.resolution()) current = next;
  return current;
}

/** Gives `listener` what the capability finally resolves to, borrowed. It must not run application code. */
export function onSettled(capability: Capability, listener: (settled: Capability) => void): Unsubscribe {
  let unsubscribe: Unsubscribe = ignore;
  const step = (): void => {
    const current = innermost(capability);
    if (current.isPromise()) unsubscribe = current.onResolved(step);
    else listener(current);
  };
  step();
  return () => unsubscribe();
}

/** Adds `listener` to a set, for `onResolved` and `onBroken`. */
export function subscribe<Listener>(listeners: Set<Listener>, listener: Listener): Unsubscribe {
  listeners.add(listener);
  return () => void listeners.delete(listener);
}
