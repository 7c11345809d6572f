import { defineOwn, typeName } from "../../clone/built-ins.js";
import type { Deserializer } from "../../clone/deserializer.js";
import { malformed } from "../../clone/errors.js";
import type { Serializer } from "../../clone/serializer.js";
import { globalNamed } from "../../platform/globals.js";
import { HostTag } from "./tags.js";

/** An amount's index is its bit in the mask. */
const AMOUNTS = ["quota", "requested"] as const;
type Amounts = { [Name in (typeof AMOUNTS)[number]]?: number | null };

/**
 * The tag of each error that arrived with more than the older form holds. Only these leave in a newer form, which
 * most releases of workerd cannot read.
 */
const arrivedAs = new WeakMap<object, number>();

/** True in any context, and for the standard's subclasses. */
export function isDomException(value: unknown): value is DOMException {
  return value instanceof DOMException || /^(DOMException|QuotaExceededError)$/.test(typeName(value));
}

export function writeDomException(error: DOMException, out: Serializer, sendStack: boolean): void {
  const tag = arrivedAs.get(error) ?? HostTag.domException;
  const stack = sendStack ? String(error.stack ?? "") : "";
  out.beginHostObject(tag);
  out.writeHostString(String(error.name));
  out.writeHostString(String(error.message));
  if (tag === HostTag.domException) {
    out.writeHostString(stack);
    return;
  }
  out.writeVarint(stack ? 1 : 0);
  if (stack) out.writeValue(stack);
  if (tag === HostTag.quotaExceededError) writeAmounts(error as Amounts, out);
  const properties = Object.keys(error);
  out.writeVarint(properties.length);
  for (const key of properties) {
    out.writeValue(key);
    out.writeValue(Reflect.get(error, key));
  }
}

function writeAmounts(error: Amounts, out: Serializer): void {
  const amounts = AMOUNTS.map((name) => error[name]);
  out.writeVarint(
    amounts.reduce((mask: number, amount, bit) => (typeof amount === "number" ? mask | (1 << bit) : mask), 0),
  );
  for (const amount of amounts) if (typeof amount === "number") out.writeHostDouble(amount);
}

export function readDomException(input: Deserializer): DOMException {
  const name = input.readHostString();
  const error = new DOMException(input.readHostString(), name);
  const stack = input.readHostString();
  if (stack) defineOwn(error, "stack", stack, false);
  return error;
}

/** Reads the forms that workerd writes under its gate `v8-dom-exception`. */
export function readFullDomException(input: Deserializer, tag: number): DOMException {
  const name = input.readHostString();
  const message = input.readHostString();
  const stack = input.readVarint() ? input.readValue() : undefined;
  const amounts = tag === HostTag.quotaExceededError ? readAmounts(input) : undefined;
  const error = amounts ? quotaExceededError(message, amounts) : new DOMException(message, name);
  if (stack && typeof stack === "string") defineOwn(error, "stack", stack, false);
  input.adopt(error);
  const count = input.readVarint();
  for (let index = 0; index < count; index++) {
    const key = input.readValue();
    if (typeof key !== "string" && typeof key !== "number") throw malformed("a key is not a string or a number");
    defineOwn(error, key, input.readValue());
  }
  if (amounts || count > 0) arrivedAs.set(error, tag);
  return error;
}

function readAmounts(input: Deserializer): Amounts {
  const mask = input.readVarint();
  if (mask >= 2 ** AMOUNTS.length) throw malformed("a QuotaExceededError has an unknown part");
  const amounts: Amounts = {};
  for (const [bit, name] of AMOUNTS.entries()) if (mask & (1 << bit)) amounts[name] = input.readHostDouble();
  return amounts;
}

/** The standard class where this runtime has it, and otherwise a DOMException with its name and properties. */
function quotaExceededError(message: string, amounts: Amounts): DOMException {
  const Standard = globalNamed<new (message: string, amounts: Amounts) => DOMException>("QuotaExceededError");
  if (Standard) return new Standard(message, amounts);
  const error = new DOMException(message, "QuotaExceededError");
  for (const name of AMOUNTS) defineOwn(error, name, amounts[name] ?? null, false);
  return error;
}
