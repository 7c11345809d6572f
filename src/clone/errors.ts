/** The steps from each refused value back to the root, gathered while its error unwinds the serializer. */
const paths = new WeakMap<object, string[]>();

/** When thrown during serialization, the error gains the path to the value that was being written. */
export function dataCloneError(message: string): DOMException {
  const error = new DOMException(message, "DataCloneError");
  paths.set(error, []);
  return error;
}

export function malformed(reason: string): DOMException {
  return dataCloneError(`Unable to deserialize cloned data: ${reason}.`);
}

export function unsupported(value: object): DOMException {
  const name = typeof value === "function" ? "Function" : Object.getPrototypeOf(value)?.constructor?.name;
  return dataCloneError(
    `Could not serialize object of type "${name || "Object"}". This type does not support serialization.`,
  );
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
  const { message, name } = thrown as DOMException;
  return new DOMException(`${message} Found at value${path.reverse().join("")}.`, name);
}
