import type { Channel } from "./api.js";
import { asData } from "./arguments.js";

/** The method of an Analytics Engine dataset, which has no result in a Worker, so that nobody awaits it. */
export function analyticsMethods(channel: Channel): object {
  return {
    writeDataPoint(...args: unknown[]) {
      const written = channel.run(["writeDataPoint", asData(args) as unknown[]]);
      written.catch((cause) => channel.warn("writeDataPoint", cause));
      return written;
    },
  };
}
