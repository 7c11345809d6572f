import { builtInType, isObjectPrototype, typeName } from "../../clone/built-ins.js";
import { copyThroughProxy } from "../../clone/proxies.js";
import type { OwnTypes } from "./codec.js";
import { attempt } from "./instances.js";

/** An `encode` that makes a new instance each time would have no end. */
const MAX_ENCODED = 100_000;

/** The functions and instances in a value, each once. It is for cleaning up, so it passes over an object's getters. */
export function* instancesIn(value: unknown, types?: OwnTypes): Generator<object> {
  const found = new Set<object>();
  const add = (part: unknown): void => {
    if (Object(part) === part) found.add(part as object);
  };
  add(value);
  // A Set's loop also visits what is added on the way, so no depth is too great.
  let encoded = 0;
  for (const object of found) {
    const type = typeof object === "function" ? undefined : attempt(() => types?.typeOf(object));
    if (type && ++encoded > MAX_ENCODED) continue;
    const parts = type ? [attempt(() => types?.dataOf(object, type))] : partsOf(object);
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
  const whole = builtInType(object) ? object : (attempt(() => copyThroughProxy(object)) ?? object);
  const type = builtInType(whole);
  if (type === Map) return [...Map.prototype.entries.call(whole)].flat();
  if (type === Set) return Set.prototype.values.call(whole);
  if (!/^(Request|Response|GetResult)$/.test(typeName(object))) return undefined;
  return [(object as Response).body, Reflect.get(object, "webSocket")];
}
