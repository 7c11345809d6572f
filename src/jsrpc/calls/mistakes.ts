import { isError, typeName } from "../../clone/built-ins.js";
import { guardAfter } from "../../platform/timers.js";
import { isReadable, isWritable } from "../externals/endpoints.js";
import { isPlainObject, isTarget } from "../stubs/lookup.js";
import { type Path, type Route, referenceOf } from "../stubs/reference.js";

// A stub and a call's promise are both functions, and other people's code treats them as it treats any function.

type Emitter = { eventNames(): unknown[]; listeners(name: unknown): unknown[] };

const FUNCTION_METHODS = new Set(["apply", "call", "bind"]);

/**
 * Whether this is `listener.apply(emitter, args)`, as EventEmitter runs its listeners. No remote method called
 * `apply` can be meant, since that `this` could not be sent.
 */
export function isLocalApply(path: Path, args: unknown[] | undefined): args is [object, ArrayLike<unknown>] {
  if (args?.length !== 2 || path[path.length - 1] !== "apply") return false;
  const [self, list] = args;
  if (!Array.isArray(list) && typeName(list) !== "Arguments") return false;
  if (typeof self !== "object" || self === null || isPlainObject(self) || isTarget(self) || referenceOf(self))
    return false;
  const emitter = self as Emitter;
  if (typeof emitter.eventNames !== "function" || typeof emitter.listeners !== "function") return false;
  // A stream can be sent, so it counts only while a stub listens to it.
  if (!isReadable(self) && !isWritable(self)) return true;
  return emitter.eventNames().some((name) => emitter.listeners(name).some(referenceOf));
}

/** Adds the likely cause to the error of a call that was probably never meant. */
export function explainMistake(
  error: Error,
  path: Path,
  onPromise: boolean,
  call: Route & { readonly observed: boolean },
): Error {
  if (!isError(error) || error.name !== "TypeError") return error;
  const name = path[path.length - 1];
  if (path.length === 0 && /is not a function/.test(error.message)) {
    return advise(
      error,
      onPromise
        ? "A call's promise was called as a function. If a test's `rejects` did that, give it Promise.resolve(call)."
        : "A stub of an RpcTarget was called as a function. If a state setter did that, give it () => stub.",
    );
  }
  if (!FUNCTION_METHODS.has(name) || !error.message.includes(`implement the method "${name}"`)) return error;
  const advice = `A stub has no ${name}() of its own. Wrap it for code that needs one: (...args) => stub(...args).`;
  // Whatever ran the stub that way has no use for a promise, so nobody else would tell.
  guardAfter(0, () => call.observed || call.context.settings.warn(new Error(advice, { cause: error })));
  return advise(error, advice);
}

function advise(error: Error, advice: string): Error {
  const { message, stack } = error;
  if (message.includes(advice)) return error;
  Reflect.set(error, "message", `${message} ${advice}`);
  if (stack)
    Reflect.set(
      error,
      "stack",
      stack.replace(message, () => error.message),
    );
  return error;
}
