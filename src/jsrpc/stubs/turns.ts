import { toRpcError } from "../../capnp/capability/error.js";
import { PromiseCapability } from "../../capnp/capability/promise.js";
import { JsRpcTarget } from "../../generated/js-rpc.js";

/**
 * Some Blobs can only be read asynchronously, so a call that carries one has to wait for its bytes. To keep
 * e-order, every call made meanwhile waits behind it: any of them may reach the same object.
 */
let lastTurn: Promise<void> | undefined;

/** Resolves once the calls that are waiting now have been passed on. Undefined if there are none. */
export function waitingCalls(): Promise<void> | undefined {
  return lastTurn;
}

/** Takes over `target`, and hands over one that passes calls on after `ready` and after all earlier turns. */
export function inTurn(target: JsRpcTarget, ready: Promise<void> | undefined): JsRpcTarget {
  if (!ready && !lastTurn) return target;
  const waiting = new PromiseCapability();
  const turn = Promise.allSettled([ready, lastTurn]).then(([outcome]) => {
    if (outcome.status === "rejected") waiting.reject(toRpcError(outcome.reason));
    // After a rejection, this only releases the target.
    waiting.resolve(target.$capability);
    waiting.release();
    if (lastTurn === turn) lastTurn = undefined;
  });
  lastTurn = turn;
  return new JsRpcTarget(waiting.dup());
}
