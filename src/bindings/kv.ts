import type { Channel } from "./api.js";
import { asOptions, withKey } from "./arguments.js";
import { isBlob, store } from "./upload.js";

/** The methods of a KV namespace that cannot be passed on as they are. */
export function kvMethods(channel: Channel): object {
  const keyed =
    (method: string) =>
    async (...args: unknown[]) =>
      await channel.run([method, withKey(args)]);
  return {
    get: keyed("get"),
    getWithMetadata: keyed("getWithMetadata"),
    delete: keyed("delete"),
    list: async (options?: object) => await channel.run(["list", [asOptions(options)]]),
    async put(...args: unknown[]): Promise<void> {
      // KV takes no Blob, and must be the one to say so.
      await (isBlob(args[1]) ? channel.run(["put", withKey(args, 1)]) : store(channel, [], "put", args));
    },
  };
}
