import { weakly, whenCollected } from "../../platform/collected.js";
import { isWorkerd, logWarning } from "../../platform/globals.js";
import { runningEvent } from "../context.js";

export const REJECTED = "A promise given to ctx.waitUntil() was rejected.";

/** Whatever serves. */
export interface Waiter {
  readonly isBusy: boolean;
  readonly settings: { warn(warning: Error): void };
  /** Keeps its `close()` waiting. The promise never rejects. */
  waitFor(promise: Promise<unknown>): void;
}

/** Every one in the process, since any that is busy may have started code whose event is unknown. */
const waiters = new Set<{ deref(): Waiter | undefined }>();

export function addWaiter(waiter: Waiter): void {
  // There a request's end stops its work, and nothing would take this out of the set.
  if (isWorkerd) return;
  const reference = weakly(waiter);
  waiters.add(reference);
  whenCollected(waiter, { collected: Set.prototype.delete.bind(waiters, reference) });
}

/**
 * `ctx.waitUntil` of the call or `fetch` whose code is running, as in a Worker: it keeps a closing server waiting for
 * `promise`, and a rejection goes to `onWarning`.
 */
export function waitUntil(promise: Promise<unknown>): void {
  const event = runningEvent.get();
  // Following `await` slows every promise on some Node releases, so it starts only in a program that calls this.
  runningEvent.followAwait();
  if (event) {
    event.waitUntil(promise);
    return;
  }
  const candidates = [...waiters].flatMap((reference) => reference.deref() ?? []).filter(({ isBusy }) => isBusy);
  const warn = candidates.length === 1 ? candidates[0].settings.warn : logWarning;
  const settled = Promise.resolve(promise).catch((cause) => warn(new Error(REJECTED, { cause })));
  for (const waiter of candidates) waiter.waitFor(settled);
}
