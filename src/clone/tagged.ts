import type { ValueType } from "../options/value-types.js";
import { dataCloneError } from "./errors.js";

// A value of a registered type travels as the plain object `{ $jsrpcType: name, version, data }`, so that a stock Worker
// can keep it. The application's own data may have that key too, and two things tell them apart.
//
// In the bytes, we spell the key in ways that V8 reads and never writes: as UTF-8 when it is the application's own, and
// with a needless zero at the end of its length too when it is ours. Stored bytes need no more than that.
//
// A Worker that sends a value back loses the spelling. So an end that has `types` puts one more `$` before the
// application's own key, and takes any such key in V8's spelling for ours.

export const TYPE_KEY = "$jsrpcType";

/** True for `TYPE_KEY` with any number of `$` before it. */
export function isTypeKey(key: string): boolean {
  return key.charCodeAt(0) === 0x24 && /^\$+jsrpcType$/.test(key);
}

/** Which types one end has. */
export interface Tagging {
  readonly types?: readonly ValueType[] | undefined;
  /** Set for bytes that no Worker rewrites on their way. */
  readonly stored?: boolean;
}

/** Whether keys get and lose a `$`. */
export function escapesKeys({ types, stored }: Tagging): boolean {
  return types !== undefined && !stored;
}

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

/** The first of `types` that takes `value`. */
export function typeOf(value: object, types: readonly ValueType[]): ValueType | undefined {
  return types.find((type) => runStep(type, "is", () => type.is(value)));
}

/** The data that stands for `value`. */
export function dataOf(value: unknown, type: ValueType): unknown {
  return runStep(type, "encode", () => {
    const data = type.encode(value);
    if (data === value) throw new TypeError("It returned the value itself, and must return data such as { ...value }.");
    return data;
  });
}
