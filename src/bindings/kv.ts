import { asJson, type Channel } from "./api.js";
import { isBlob, toUpload } from "./upload.js";

/** The methods of a KV namespace that cannot be passed on as they are. */
export function kvMethods(channel: Channel): object {
  return {
    async put(key: string, value: unknown, options?: { metadata?: unknown }): Promise<void> {
      // KV takes no Blob, and must be the one to say so.
      const sent = isBlob(value) ? value : toUpload(value);
      const plain = options?.metadata ? { ...options, metadata: asJson(options.metadata) } : options;
      await channel.run(["put", [key, sent, plain]]);
    },
  };
}
