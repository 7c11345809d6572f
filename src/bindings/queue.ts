import { serialize } from "../jsrpc/jsvalue/serialize.js";
import { asJson, type Channel } from "./api.js";

interface Message {
  readonly body: unknown;
  readonly contentType?: string;
}

/** A queue takes instances of classes, and keeps their data. A call takes none. */
function bodyOf({ body, contentType }: Message): unknown {
  if (typeof body !== "object" || body === null) return body;
  if (contentType === "json") return asJson(body);
  if (contentType === "v8") return structuredClone(body);
  if (contentType !== undefined) return body;
  try {
    // The Worker's compatibility date chooses the format, so the body goes as it is if it can.
    serialize(body);
    return body;
  } catch {
    return asJson(body);
  }
}

/** The methods of a queue's producer that cannot be passed on as they are. */
export function queueMethods(channel: Channel): object {
  return {
    async send(body: unknown, options?: Omit<Message, "body">) {
      return await channel.run(["send", [bodyOf({ body, contentType: options?.contentType }), options]]);
    },
    async sendBatch(messages: Iterable<Message>, options?: object) {
      const list = [...messages].map((message) => ({ ...message, body: bodyOf(message) }));
      return await channel.run(["sendBatch", [list, options]]);
    },
  };
}
