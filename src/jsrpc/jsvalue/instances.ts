import { isError, NATIVE_TO_WORKERD, typeName } from "../../clone/built-ins.js";
import { globalNamed } from "../../platform/globals.js";
import { NEVER_COPIED } from "./tags.js";

/**
 * Whether an instance in a thrown value goes as a plain object of its own properties. In workerd those of the
 * application's classes do, and those of the runtime's, such as a URL or a WeakMap, do not.
 */
export function isCopiedWhenThrown(instance: object): boolean {
  const prototype: object = Object.getPrototypeOf(instance) ?? {};
  const isNodeStream = "pipe" in prototype && "emit" in prototype;
  if (NEVER_COPIED in prototype || NATIVE_TO_WORKERD in prototype || isNodeStream || isError(instance)) return false;
  const type = typeName(instance);
  // The runtime's types are globals, members of one such as Intl.Locale, or iterators.
  return type === "Object" || !(globalNamed(type) || /[. ]|Generator$/.test(type));
}

/** Looking at the application's value can run getters and proxy traps, which may throw. */
export function attempt<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}
