import type { Channel } from "./api.js";

/** The method of an Analytics Engine dataset, which has no result in a Worker, so that nobody awaits it. */
export function analyticsMethods(channel: Channel): object {
  return {
    writeDataPoint: (...args: unknown[]) => channel.runUnawaited(["writeDataPoint", args]),
  };
}
