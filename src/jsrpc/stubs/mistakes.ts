import { isError } from "../../clone/built-ins.js";
import { guardAfter } from "../../platform/timers.js";
import type { Context } from "../context.js";
import type { Path } from "./reference.js";

// A stub and a call's promise are both functions, and other people's code treats them as it treats any function.

const FUNCTION_METHODS = new Set(["apply", "call", "bind"]);

/** Adds the likely cause to the error of a call that was probably never meant. */
export function explainMistake(
  error: Error,
  path: Path,
  onPromise: boolean,
  call: { readonly context: Context; readonly observed: boolean },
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
