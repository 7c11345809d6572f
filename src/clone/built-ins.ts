import { RealDate } from "../platform/date.js";
import { isWorkerd } from "../platform/globals.js";

/** Each type that the format has a tag for, with a member that throws on anything but a true instance. */
const BRANDS = [
  [RealDate, "getTime"],
  [Map, "size"],
  [Set, "size"],
  [ArrayBuffer, "byteLength"],
  [RegExp, "source"],
  [Number, "valueOf"],
  [String, "valueOf"],
  [Boolean, "valueOf"],
  [BigInt, "valueOf"],
] as const;

export type BuiltIn = (typeof BRANDS)[number][0];

/** workerd marks its own classes so. */
export const NATIVE_TO_WORKERD = Symbol.for("cloudflare:internal-class");

/** The name that an object's type gives itself. Unlike `instanceof`, it holds across contexts and library copies. */
export function typeName(value: unknown): string {
  const name = Object.prototype.toString.call(value).slice(8, -1);
  return isWorkerd && name === "Object" ? workerdClassOf(value as object) : name;
}

/** Under a compatibility date before 2024-09-26, workerd's classes give themselves no name. */
function workerdClassOf(value: object): string {
  for (let holder = Object.getPrototypeOf(value); holder; holder = Object.getPrototypeOf(holder)) {
    if (Object.hasOwn(holder, NATIVE_TO_WORKERD)) return holder.constructor.name;
  }
  return "Object";
}

export function builtInType(value: object): BuiltIn | undefined {
  const name = typeName(value);
  for (const [type, key] of BRANDS) {
    if (name !== type.name && !(value instanceof type)) continue;
    try {
      const member = Reflect.get(type.prototype, key, value);
      if (typeof member === "function") member.call(value);
      return type;
    } catch {
      // It only has the name or the prototype.
    }
  }
  return undefined;
}

export function isError(value: unknown): value is Error {
  return typeof value === "object" && (value instanceof Error || typeName(value) === "Error");
}

/** True for the `Object.prototype` of any context. */
export function isObjectPrototype(prototype: object | null): boolean {
  if (prototype === Object.prototype) return true;
  if (prototype === null || Object.getPrototypeOf(prototype) !== null) return false;
  // Only a context's own Object function both has this prototype and inherits from it.
  const type: unknown = prototype.constructor;
  return typeof type === "function" && type.prototype === prototype && {}.isPrototypeOf.call(prototype, type);
}

export function isPlainObject(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && isObjectPrototype(Object.getPrototypeOf(value));
}

/** Creates an own property whatever the prototype holds, where assignment could run a setter such as `__proto__`. */
export function defineOwn(target: object, key: PropertyKey, value: unknown, enumerable = true): void {
  Object.defineProperty(target, key, { value, enumerable, writable: true, configurable: true });
}

/** True when assignment to a plain object simply adds this name: it is no index, and no setter or frozen member has it. */
export function isAssignable(name: string): boolean {
  return name.charCodeAt(0) > 0x39 && !(name in Object.prototype);
}
