import { TYPE_KEY } from "../clone/tagged.js";

const escapeCharacter = (character: string): string => `\\u{${character.codePointAt(0)?.toString(16)}}`;

/** One line that is safe on a terminal and legal in XML: no control, format or unassigned character survives. */
export function printable(text: string): string {
  return text.replace(/[\p{C}\p{Zl}\p{Zp}]/gu, escapeCharacter);
}

export function truncate(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length - 1)}…` : text;
}

export function messageOf(thrown: unknown): string {
  return thrown instanceof Error ? thrown.message : String(thrown);
}

const MAX_ITEMS = 8;
const MAX_DEPTH = 4;
const MAX_STRING_LENGTH = 60;

/** Stands in a decoded value for a stub or a stream. */
export const EXTERNAL_NAMES = new WeakMap<object, string>();

/** A short form of a decoded value, much as JavaScript would write it. */
export function showValue(value: unknown, depth = 0): string {
  if (typeof value === "string") return JSON.stringify(truncate(value, MAX_STRING_LENGTH));
  if (typeof value === "bigint") return value >= 1n << 256n || value <= -1n << 256n ? "(a large bigint)" : `${value}n`;
  if (typeof value !== "object" || value === null) return String(value);
  const external = EXTERNAL_NAMES.get(value);
  if (external) return `<${external}>`;
  const type = Object.prototype.toString.call(value).slice(8, -1);
  if (ArrayBuffer.isView(value) || value instanceof ArrayBuffer) return `${type}(${value.byteLength} bytes)`;
  if (value instanceof Blob) return `Blob(${value.size} bytes)`;
  if (value instanceof Date) return `Date(${value.toJSON()})`;
  if (value instanceof RegExp) return truncate(String(value), MAX_STRING_LENGTH);
  if (depth >= MAX_DEPTH) return "…";
  const show = (inner: unknown) => showValue(inner, depth + 1);
  const pair = ([key, inner]: [unknown, unknown]) => `${show(key)} => ${show(inner)}`;
  if (value instanceof Error) return `${typeof value.name === "string" ? value.name : type}(${show(value.message)})`;
  if (value instanceof Request) return `Request(${value.method} ${show(value.url)})`;
  if (value instanceof Response) return `Response(${value.status})`;
  if (Array.isArray(value)) return `[${showItems(Array.prototype.values.call(value), show)}]`;
  if (value instanceof Set) return `Set{${showItems(value, show)}}`;
  if (value instanceof Map || value instanceof Headers) return `${type}{${showItems<[unknown, unknown]>(value, pair)}}`;
  if (type !== "Object" && value.valueOf() !== value) return `${type}(${show(value.valueOf())})`;
  const word = (text: string) => (/^\w{1,60}$/.test(text) ? text : showValue(text));
  const { [TYPE_KEY]: name, version, data } = value as Record<string, unknown>;
  if (
    typeof name === "string" &&
    typeof version === "number" &&
    Object.keys(value).join() === `${TYPE_KEY},version,data`
  ) {
    // A value of a registered type.
    return `${word(name)}@${version}(${show(data)})`;
  }
  const field = ([key, inner]: [string, unknown]) => `${word(key)}: ${show(inner)}`;
  return `{${showItems(Object.entries(value), field)}}`;
}

function showItems<Item>(items: Iterable<Item>, show: (item: Item) => string): string {
  const shown: string[] = [];
  for (const item of items) {
    if (shown.length === MAX_ITEMS) return `${shown.join(", ")}, …`;
    shown.push(show(item));
  }
  return shown.join(", ");
}
