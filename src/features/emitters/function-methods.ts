import { isError } from "../../clone/built-ins.js";
import type { CallPromise } from "../../jsrpc/calls/call-promise.js";
import { advise } from "../../jsrpc/stubs/mistakes.js";
import { guardAfter } from "../../platform/timers.js";

const FUNCTION_METHODS = new Set(["apply", "call", "bind"]);

/** Other people's code treats a stub as it treats any function. This adds that cause to the error of such a call. */
export function explainFunctionMethod(error: unknown, call: CallPromise): void {
  const name = call.path[call.path.length - 1];
  if (!FUNCTION_METHODS.has(name) || !isError(error) || error.name !== "TypeError") return;
  if (!error.message.includes(`implement the method "${name}"`)) return;
  const advice = `A stub has no ${name}() of its own. Wrap it for code that needs one: (...args) => stub(...args).`;
  // Whatever ran the stub that way has no use for a promise, so nobody else would tell.
  guardAfter(0, () => call.observed || call.context.settings.warn(new Error(advice, { cause: error })));
  advise(error, advice);
}
