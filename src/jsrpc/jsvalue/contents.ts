import { builtInType, isObjectPrototype, typeName } from "../../clone/built-ins.js";

/** The functions and instances in a value, each once. It is for cleaning up, so it passes over an object's getters. */
export function* instancesIn(value: unknown): Generator<object> {
  const found = new Set<object>();
  const add = (part: unknown): void => {
    if (Object(part) === part) found.add(part as object);
  };
  add(value);
  // A Set's loop also visits what is added on the way, so no depth is too great.
  for (const object of found) {
    const parts = partsOf(object);
    if (parts) for (const part of parts) add(part);
    else yield object;
  }
}

function partsOf(object: object): Iterable<unknown> | undefined {
  if (typeof object === "function") return undefined;
  if (Array.isArray(object)) return Object.values(object);
  if (isObjectPrototype(Object.getPrototypeOf(object))) {
    return Object.values(Object.getOwnPropertyDescriptors(object)).map(({ enumerable, value }) => enumerable && value);
  }
  const type = builtInType(object);
  if (type === Map) return [...Map.prototype.entries.call(object)].flat();
  if (type === Set) return Set.prototype.values.call(object);
  return /^(Request|Response|GetResult)$/.test(typeName(object)) ? [(object as Response).body] : undefined;
}
