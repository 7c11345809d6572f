import { subscribe } from "../../capnp/capability/capability.js";
import { after } from "../../platform/timers.js";
import type { Activity } from "../activity.js";

export function isBusy({ count }: Activity): boolean {
  return count > 0;
}

/** Ends every wait for `activity`, now and later. The application's code may never finish. */
export function abandon(activity: Activity): void {
  activity.count = -Infinity;
  for (const listener of activity.onIdle ?? []) listener();
}

/** Resolves once nothing has been running for a whole tick, or after `timeoutMs`. */
export function idle(activity: Activity, timeoutMs: number): Promise<void> {
  return new Promise((resolve) => {
    const finish = (): void => {
      cancelDeadline();
      stop();
      resolve();
    };
    // The end of one call often starts another, which was pipelined on it.
    const check = (): void => void after(0, () => isBusy(activity) || finish());
    const cancelDeadline = after(timeoutMs, finish);
    activity.onIdle ??= new Set();
    const stop = subscribe(activity.onIdle, check);
    check();
  });
}
