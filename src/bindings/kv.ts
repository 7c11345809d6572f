import { asJson, asOptions, type Channel, withKey } from "./api.js";
import { isBlob, toUpload } from "./upload.js";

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
      const sent = withKey(args);
      const value = args[1];
      // KV takes no Blob, and must be the one to say so.
      if (value) sent[1] = isBlob(value) ? value : toUpload(value);
      const options = sent[2] as { metadata?: unknown } | undefined;
      if (options?.metadata) options.metadata = asJson(options.metadata);
      await channel.run(["put", sent]);
    },
  };
}
