import type { Deserializer } from "../../../clone/deserializer.js";
import { dataCloneError, malformed } from "../../../clone/errors.js";
import { ReadableStream } from "../../../platform/web-streams.js";
import { withMembers } from "./members.js";

/** The options of a Request or Response, as they travel. */
export type Init = Record<string, unknown>;

const MAX_OPTION_LENGTH = 8192;

export function unreadBody(message: Request | Response, type: string): ReadableStream | null {
  if (message.bodyUsed || message.body?.locked) {
    throw dataCloneError(`The body of this ${type} has been used or is being read. Send a clone() made beforehand.`);
  }
  return message.body;
}

export function readInit(input: Deserializer): Init {
  const init = input.readValue();
  if (typeof init !== "object" || init === null) throw malformed("a Request or Response has no options");
  const { headers } = init as Init;
  if (headers === undefined) return init as Init;
  if (!(headers instanceof Headers)) throw malformed("headers are not Headers");
  // The constructor copies them, and any number of messages may refer to the same ones.
  for (const [name, value] of headers) input.charge(name.length + value.length + 16);
  return init as Init;
}

/** Anything but a stream would be turned into text, and a small value can make a very long text. */
export function checkBody(body: unknown): ReadableStream | null {
  if (body === undefined || body === null) return null;
  if (body instanceof ReadableStream) return body;
  throw malformed("a body is not a stream");
}

/** Checks the options that a constructor would otherwise convert to text. */
export function checkInit(init: Init, primitives: readonly string[]): Init {
  const checked: Init = { headers: init.headers, cf: init.cf };
  for (const key of primitives) {
    if (typeof init[key] === "object") throw malformed(`the option ${key} is an object`);
    if (String(init[key]).length > MAX_OPTION_LENGTH) throw malformed(`the option ${key} is too long`);
    if (init[key] !== undefined) checked[key] = init[key];
  }
  return checked;
}

/** Options that only Workers have become properties of the message, so that they can be read and sent on. */
export function keepOptions<T extends Request | Response>(message: T, init: Init, keys: readonly string[]): T {
  const kept = keys.filter((key) => init[key] !== undefined && !(key in message));
  return kept.length > 0 ? withMembers(message, Object.fromEntries(kept.map((key) => [key, init[key]]))) : message;
}

export function copyOptions(message: object, init: Init, keys: readonly string[]): void {
  for (const key of keys) {
    const value = (message as Init)[key];
    if (value !== undefined) init[key] = value;
  }
}
