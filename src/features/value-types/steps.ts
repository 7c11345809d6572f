import { dataCloneError } from "../../clone/errors.js";
import type { ValueType } from "../../options/value-types.js";

/** A name may come from the peer, and be of any length. */
export function quoted(name: string): string {
  return JSON.stringify(name.slice(0, 200));
}

/** Runs one of a type's functions, and names both if it fails. */
export function runStep<Result>(type: ValueType, step: "is" | "encode" | "decode", run: () => Result): Result {
  try {
    const result = run();
    if (!(result instanceof Promise)) return result;
    result.catch(() => {});
    throw new TypeError("It returned a promise, and must be synchronous.");
  } catch (cause) {
    const said = typeof cause === "string" ? cause : (cause as Partial<Error> | undefined)?.message;
    throw dataCloneError(`${step}() of the type ${quoted(type.name)} failed${said ? `: ${said}` : "."}`, cause);
  }
}

/** The data that stands for `value`. */
export function dataOf(value: unknown, type: ValueType): unknown {
  return runStep(type, "encode", () => {
    const data = type.encode(value);
    if (data === value) throw new TypeError("It returned the value itself, and must return data such as { ...value }.");
    return data;
  });
}
