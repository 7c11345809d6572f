import { isObjectPrototype, typeName } from "../../clone/built-ins.js";
import { dispose } from "../../platform/dispose.js";

/** What travels as an iterator. */
export type IterableSource = AsyncIterable<unknown> | Generator<unknown>;

export function isIterable(value: object): value is IterableSource {
  return (
    typeof (value as AsyncIterable<unknown>)[Symbol.asyncIterator] === "function" || typeName(value) === "Generator"
  );
}

/** An object literal travels as its data. One that has none but its iterator becomes an instance, which does not. */
export function asSendable(value: unknown): unknown {
  if (typeof value !== "object" || value === null || !(Symbol.asyncIterator in value)) return value;
  const isBare =
    isObjectPrototype(Object.getPrototypeOf(value)) &&
    Object.keys(value).every((key) => key === "next" || key === "return");
  return isBare && !(dispose in value) ? Object.create(value) : value;
}
