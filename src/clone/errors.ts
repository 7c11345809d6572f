import { defineOwn, typeName } from "./built-ins.js";

/** The steps from each refused value back to the root, gathered while its error unwinds the serializer. */
const paths = new WeakMap<object, string[]>();

/** When thrown during serialization, the error gains the path to the value that was being written. */
export function dataCloneError(message: string, cause?: unknown): DOMException {
  const error = new DOMException(message, "DataCloneError");
  if (cause !== undefined) defineOwn(error, "cause", cause, false);
  paths.set(error, []);
  return error;
}

export function malformed(reason: string): DOMException {
  return dataCloneError(`Unable to deserialize cloned data: ${reason}.`);
}

const REFUSED = Symbol("refused");

/** Marks an error that refuses a sound value, such as one of a type that this end lacks, and not damaged bytes. */
export function asRefusal<Thrown>(thrown: Thrown): Thrown {
  Reflect.defineProperty(Object(thrown), REFUSED, { value: true });
  return thrown;
}

export function isRefusal(thrown: unknown): boolean {
  return Object(thrown)[REFUSED] === true;
}

export function unsupported(value: object): DOMException {
  const type = typeof value === "function" ? "Function" : typeName(value);
  const name = type === "Function" ? type : Object.getPrototypeOf(value)?.constructor?.name || "Object";
  // The class of these two is called "Object", which would explain nothing.
  if (/(Generator|Iterator)$/.test(type)) {
    const remedy = "Send an array. A call can also carry a generator or an async iterable.";
    return dataCloneError(`Could not serialize object of type "${type}". ${remedy}`);
  }
  if (type === "Object" && name === "Object") {
    const remedy = "Send a plain copy, such as { ...object }.";
    return dataCloneError(`Could not serialize an object whose prototype is not Object.prototype. ${remedy}`);
  }
  return dataCloneError(`Could not serialize object of type "${name}". This type does not support serialization.`);
}

export function addStep(thrown: unknown, step: string): unknown {
  paths.get(thrown as object)?.push(step);
  return thrown;
}

export function addKey(thrown: unknown, key: string | number): unknown {
  if (/^\d+$/.test(`${key}`)) return addStep(thrown, `[${key}]`);
  return addStep(thrown, /^[a-z_$][\w$]*$/i.test(`${key}`) ? `.${key}` : `[${JSON.stringify(key)}]`);
}

export function withPath(thrown: unknown): unknown {
  const path = paths.get(thrown as object);
  // An error is located once, even if it goes on to escape from a getter into an outer serializer.
  paths.delete(thrown as object);
  if (!path?.length) return thrown;
  const { message, cause } = thrown as DOMException;
  const located = dataCloneError(`${message} Found at value${path.reverse().join("")}.`, cause);
  paths.delete(located);
  return located;
}
