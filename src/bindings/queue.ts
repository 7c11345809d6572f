import type { Channel } from "./api.js";
import { asJson, asOptions } from "./arguments.js";
import type { EnvDescription } from "./protocol.js";
import { ownBytes } from "./upload.js";

interface Message {
  readonly body: unknown;
  readonly contentType?: string;
}

/** A queue takes instances of classes, and keeps their data. A call takes none. */
function bodyOf(body: unknown, contentType: string): unknown {
  if (typeof body !== "object" || body === null) return body;
  const format = String(contentType).toLowerCase();
  if (format === "json") return asJson(body);
  return format === "v8" ? structuredClone(body) : ownBytes(body);
}

/** The methods of a queue's producer that cannot be passed on as they are. */
export function queueMethods(channel: Channel, { queueContentType }: EnvDescription): object {
  return {
    async send(body: unknown, options?: Omit<Message, "body">) {
      return await channel.run(["send", [bodyOf(body, options?.contentType ?? queueContentType), asOptions(options)]]);
    },
    async sendBatch(messages: Iterable<Message>, options?: object) {
      const list = [...messages].map((message) => ({
        ...(asOptions(message) as object),
        body: bodyOf(message.body, message.contentType ?? queueContentType),
      }));
      return await channel.run(["sendBatch", [list, asOptions(options)]]);
    },
  };
}
