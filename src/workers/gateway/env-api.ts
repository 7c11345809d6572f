import type { Description } from "../../bindings/protocol.js";
import { isObjectPrototype, NATIVE_TO_WORKERD, typeName } from "../../clone/built-ins.js";
import { globalNamed } from "../../platform/globals.js";

// What a binding is, and which members are its own API. Nothing is read: a service binding has every name asked for.

/** A method that only this kind of binding has. Classes differ between Cloudflare and local simulators. */
const TELLTALES = [
  ["namespace", "idFromName", "get"],
  ["service", "fetch", "connect"],
  ["d1", "prepare", "batch"],
  ["kv", "getWithMetadata", "put"],
  ["r2", "resumeMultipartUpload", "head"],
  ["queue", "sendBatch", "send"],
  ["workflow", "createBatch", "create"],
] as const;

/** Bound functions, proxies and stubs have no source either, but theirs shows no name. */
const BUILT_IN_SOURCE = /^function [^(]+\(\) \{ \[native code\] \}$/;

export function sourceOf(value: unknown): string {
  return typeof value === "function" ? Function.prototype.toString.call(value) : "";
}

export function isBuiltIn(value: unknown): boolean {
  return BUILT_IN_SOURCE.test(sourceOf(value));
}

/** The class whose prototype this is, if it is one. */
export function classOf(value: object): { name: string } | undefined {
  const type = Object.getOwnPropertyDescriptor(value, "constructor")?.value;
  return type?.prototype === value ? type : undefined;
}

/** The object itself, and then its prototypes. */
export function* ownersOf(value: object): Generator<object> {
  for (let owner = value; owner; owner = Object.getPrototypeOf(owner)) yield owner;
}

/** Whether a member that `owner` defines is a binding's, and neither the language's, the web platform's nor private. */
export function isApi(owner: object, name: string): boolean {
  if (name in Object.prototype || name.startsWith("_") || typeof owner === "function") return false;
  // No class of a binding is a global.
  const type = classOf(owner);
  if (type && globalNamed(type.name) === type) return false;
  // Nor are those of iterators and typed arrays, whose code is native without being workerd's.
  const { value, get } = Object.getOwnPropertyDescriptor(owner, name) ?? {};
  return Object.hasOwn(owner, NATIVE_TO_WORKERD) || !isBuiltIn(value ?? get);
}

/** The members of an object's API, each with whether it is a method. */
export function apiOf(value: object): [name: string, isMethod: boolean][] {
  const found = new Map<string, boolean>();
  for (const owner of ownersOf(value)) {
    for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(owner))) {
      if (!found.has(name) && isApi(owner, name)) found.set(name, typeof value === "function");
    }
  }
  return [...found];
}

export function methodsOf(value: object): string[] {
  return apiOf(value).flatMap(([name, isMethod]) => (isMethod ? [name] : []));
}

/** A var, a secret, or the bytes of a data blob. */
export function isData(value: unknown): boolean {
  if (Object(value) !== value || typeName(value) === "ArrayBuffer") return true;
  if (!Array.isArray(value) && !isObjectPrototype(Object.getPrototypeOf(value))) return false;
  return Object.values(value as object).every(isData);
}

export function kindOf(binding: unknown): Description["kind"] {
  if (isData(binding)) return "value";
  const methods = methodsOf(binding as object);
  return TELLTALES.find(([, ...names]) => names.every((name) => methods.includes(name)))?.[0] ?? "other";
}
