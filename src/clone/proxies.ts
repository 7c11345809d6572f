import { RealDate } from "../platform/date.js";
import { dataCloneError } from "./errors.js";

const BUILT_IN_NAME = /^(Map|Set|Date|RegExp|ArrayBuffer|DataView|\w+\d\w*Array|Number|String|Boolean|BigInt)$/;

/** The built-in class that an object inherits from. Going by name, where `instanceof` would not, holds across contexts. */
function inheritedType(value: object): string | undefined {
  for (let holder = Object.getPrototypeOf(value); holder; holder = Object.getPrototypeOf(holder)) {
    const type: unknown = Object.getOwnPropertyDescriptor(holder, "constructor")?.value;
    if (typeof type !== "function" || !BUILT_IN_NAME.test(type.name)) continue;
    if (Function.prototype.toString.call(type).includes("[native code]")) return type.name;
  }
  return undefined;
}

/**
 * For an object that is no true instance of a built-in type. If it is a Proxy of one, such as Vue's reactive Map, this
 * gives a true one with the contents that its traps show, or throws.
 */
export function copyThroughProxy(value: object): object | undefined {
  const type = inheritedType(value);
  if (!type) return undefined;
  let cause: unknown;
  try {
    if (type === "Map") return new Map(value as Map<unknown, unknown>);
    if (type === "Set") return new Set(value as Set<unknown>);
    if (type === "Date") return new RealDate((value as Date).getTime());
  } catch (thrown) {
    cause = thrown;
  }
  throw dataCloneError(
    `Could not serialize a Proxy of type "${type}", which hides its contents. Send the ${type} itself.`,
    cause,
  );
}
