import { defineOwn, isPlainObject, typeName } from "../clone/built-ins.js";
import { referenceOf } from "../jsrpc/stubs/reference.js";
import { isTargetInstance } from "../jsrpc/stubs/target.js";

// A binding reads its arguments where they are, from any object. A call copies only the own data of plain ones.

/** Calls refuse an instance of this. A plain object they would copy, without its methods and without a word. */
export class RemoteBinding {}

/** What is left of a value that a binding stores as JSON. Unlike the value, which may hold instances, it can travel. */
export function asJson(value: unknown): unknown {
  const text = JSON.stringify(value);
  return text === undefined ? undefined : JSON.parse(text);
}

const isObject = (value: unknown): value is Record<string, unknown> => Object(value) === value;

/** Whatever has a text will do, such as a URL. */
const asText = (value: unknown): unknown => (isObject(value) ? String(value) : value);
const asNumber = (value: unknown): unknown => (isObject(value) ? Number(value) : value);
const asItIs = (value: unknown): unknown => value;
const asStruct = (value: unknown): unknown =>
  typeName(value) === "Headers" ? new Headers(value as Headers) : asOptions(value);
const asTexts = (value: unknown): unknown =>
  isObject(value) ? Object.fromEntries(Object.entries(value).map(([key, part]) => [key, asText(part)])) : value;

/** The options of workerd's own bindings, by how it reads each. */
const OPTIONS = (
  [
    [asText, "type prefix cursor delimiter startAfter storageClass etag etagMatches etagDoesNotMatch locationHint"],
    [asText, "contentType contentLanguage contentDisposition contentEncoding cacheControl routingMode"],
    [asNumber, "cacheTtl expiration expirationTtl limit offset length suffix partNumber delaySeconds"],
    [asItIs, "include md5 sha1 sha256 sha384 sha512 ssecKey uploadedBefore uploadedAfter cacheExpiry"],
    [Boolean, "secondsGranularity columnNames"],
    [asStruct, "httpMetadata onlyIf range"],
    [asTexts, "customMetadata"],
    [asJson, "metadata"],
  ] as const
).flatMap(([read, names]) => names.split(" ").map((name) => [name, read] as const));

/** Options as a native binding reads them: also those that are inherited or getters, and nothing that cannot travel. */
export function asOptions(value: unknown): unknown {
  if (!isObject(value) || typeName(value) === "String") return asText(value);
  // A later release may know more of them.
  const options = Object.fromEntries(
    Object.entries(value).filter(([, part]) => !isObject(part) && typeof part !== "symbol"),
  );
  for (const [name, read] of OPTIONS) {
    const option = value[name];
    if (option !== undefined) options[name] = read(option);
  }
  return options;
}

/** The arguments of a method that takes a key first, or a list of them. `valueAt` is the position of what it stores. */
export function withKey(args: readonly unknown[], valueAt?: number): unknown[] {
  const keyOf = (key: unknown): unknown => (Array.isArray(key) ? key.map(asText) : asText(key));
  return args.map((arg, index) => (index === 0 ? keyOf(arg) : index === valueAt ? arg : asOptions(arg)));
}

/** An argument of a binding whose options are unknown, with all that can be read from each object made its own. */
export function asData(value: unknown, copies = new Map<object, object>()): unknown {
  if (typeof value !== "object" || value === null || referenceOf(value)) return value;
  if (typeName(value) === "URL") return String(value);
  const isCopied = Array.isArray(value) || typeName(value) === "Object";
  if (!isCopied || value instanceof RemoteBinding || isTargetInstance(value)) return value;
  if (Symbol.asyncIterator in value) return value;
  if (copies.has(value)) return copies.get(value);
  const { toJSON } = value as { toJSON?: unknown };
  if (typeof toJSON === "function" && !isPlainObject(value)) return asJson(value);
  const copy = Array.isArray(value) ? [] : {};
  copies.set(value, copy);
  for (const key of readableKeys(value)) defineOwn(copy, key, asData(Reflect.get(value, key), copies));
  return copy;
}

function readableKeys(value: object): Set<string> {
  const keys = new Set<string>();
  for (const key in value) keys.add(key);
  for (let owner = value; owner; owner = Object.getPrototypeOf(owner)) {
    if (Array.isArray(owner)) break;
    for (const [key, { get }] of Object.entries(Object.getOwnPropertyDescriptors(owner))) {
      if (get && key !== "__proto__") keys.add(key);
    }
  }
  return keys;
}
