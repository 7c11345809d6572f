import { ignore } from "../../capnp/capability/capability.js";
import { toRpcError } from "../../capnp/capability/error.js";
import { PromiseCapability } from "../../capnp/capability/promise.js";
import { JsRpcTarget } from "../../generated/js-rpc.js";

/**
 * The calls on one object that cannot go on yet, such as one whose arguments are still being read. To keep e-order,
 * later calls on that object wait behind them, and so does whatever hands the object to someone else.
 */
export class Lane {
  /** Resolves once the calls that are waiting now have been passed on. Undefined if there are none. */
  tail: Promise<void> | undefined;

  /** Holds later calls until `passed`, which never rejects. */
  holdUntil(passed: Promise<unknown>): void {
    const tail: Promise<void> = Promise.all([this.tail, passed]).then(() => {
      if (this.tail === tail) this.tail = undefined;
    });
    this.tail = tail;
  }
}

/** A stub, a promise or a binding. Most never need a lane. */
export interface Laned {
  lane: Lane | undefined;
}

export function laneOf(owner: Laned): Lane {
  owner.lane ??= new Lane();
  return owner.lane;
}

export function both(first: Promise<unknown> | undefined, second: Promise<unknown> | undefined) {
  return first && second ? Promise.all([first, second]) : (first ?? second);
}

/** A target that queues its calls. */
export interface Held {
  /** The caller owns it. */
  readonly target: JsRpcTarget;
  /** Resolves once the calls have been passed on, or have failed. */
  readonly passed: Promise<void>;
  /** Fails the calls, without waiting any longer. */
  fail(reason: unknown): void;
}

/** Takes over `target`, and queues its calls until `earlier` and `ready`. If `ready` rejects, so do they. */
export function heldUntil(
  target: JsRpcTarget,
  earlier: Promise<unknown> | undefined,
  ready: Promise<unknown> | undefined,
): Held {
  const waiting = new PromiseCapability();
  let fail: Held["fail"] = ignore;
  const turn = new Promise((resolve, reject) => {
    fail = reject;
    Promise.all([ready, earlier]).then(resolve, reject);
  });
  const pass = (): void => {
    // After a rejection, this only releases the target.
    waiting.resolve(target.$capability);
    waiting.release();
  };
  const passed = turn.then(pass, (reason) => {
    waiting.reject(toRpcError(reason));
    pass();
  });
  return { target: new JsRpcTarget(waiting.dup()), passed, fail };
}
