import { defineOwn } from "../../clone/built-ins.js";
import type { Deserializer } from "../../clone/deserializer.js";
import { malformed } from "../../clone/errors.js";
import type { Serializer } from "../../clone/serializer.js";
import { globalNamed } from "../../platform/globals.js";
import { HostTag } from "./tags.js";

/** A name's index is its kind. Kind 0 is followed by the name. */
const KINDS = (
  " Error TypeError RangeError ReferenceError SyntaxError CompileError LinkError RuntimeError SuspendError" +
  " EvalError URIError AggregateError SuppressedError"
).split(" ");

export function errorKind(name: unknown): number {
  return Math.max(KINDS.indexOf(name as string), 0);
}

/** Builds the standard type of that name where this runtime has it, and otherwise an Error with the name. */
export function createError(name: string, message: string): Error {
  const type = errorKind(name)
    ? (globalNamed(name) ?? globalNamed<Record<string, unknown>>("WebAssembly")?.[name])
    : undefined;
  // Borrowing Error's constructor avoids the different parameters of AggregateError and SuppressedError.
  const error: Error = Reflect.construct(Error, [message], (type ?? Error) as ErrorConstructor);
  if (!type) defineOwn(error, "name", name, false);
  // The stack starts with the name as it was when the stack was captured.
  if (name !== "Error") Error.captureStackTrace?.(error);
  return error;
}

/** The own properties that travel beside the name and the message, enumerable or not. */
export function errorKeys(error: Error): string[] {
  return Object.getOwnPropertyNames(error).filter((key) => key !== "name" && key !== "message" && !isStackKey(key));
}

/** JavaScriptCore and SpiderMonkey spread the place of the throw over several properties. */
function isStackKey(key: string): boolean {
  return key === "stack" || ENGINE_KEYS.includes(key);
}

const ENGINE_KEYS = Object.getOwnPropertyNames(new Error());

export function writeError(error: Error, out: Serializer, sendStack: boolean, keys = errorKeys(error)): void {
  const name = String(error.name);
  // workerd has kinds for WebAssembly's errors, but sends them by name.
  const kind = /^(Compile|Link|Runtime|Suspend)Error$/.test(name) ? 0 : errorKind(name);
  out.beginHostObject(HostTag.error);
  out.writeVarint(kind);
  if (kind === 0) out.writeValue(name);
  out.writeValue(String(error.message));
  const properties = sendStack && error.stack !== undefined ? { stack: error.stack } : {};
  for (const key of keys) defineOwn(properties, key, Reflect.get(error, key));
  out.writeEnvelope(properties);
}

/** workerd sends whatever the property holds. An object is not converted, since its text could be of any size. */
function readText(input: Deserializer): string {
  const value = input.readValue();
  return typeof value === "object" || typeof value === "function" ? "" : String(value ?? "");
}

export function readError(input: Deserializer): Error {
  const kind = input.readVarint();
  const name = kind === 0 ? readText(input) : KINDS[kind];
  const error = createError(name || "Error", readText(input));
  input.adopt(error);
  const properties = input.readValue();
  if (!properties || Object.getPrototypeOf(properties) !== Object.prototype) {
    throw malformed("an error's properties are not an object");
  }
  for (const [key, value] of Object.entries(properties)) {
    input.charge(16);
    defineOwn(error, key, value, key !== "stack");
  }
  return error;
}
