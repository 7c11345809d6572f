import type { InterceptedCall, Interceptor } from "../../options/interceptors.js";
import { isPlainObject } from "../stubs/lookup.js";

/** Our own interceptors may give `next` an object with this key. If theirs is the last, it hears as the method ends. */
export const ON_RETURN = Symbol.for("capnp-jsrpc.onReturn");

/** Runs `call` through the interceptors to `last`. As far as none awaits, that happens before this returns. */
export function runChain(
  interceptors: readonly Interceptor[],
  call: InterceptedCall,
  last: (onReturn: (() => void) | undefined) => unknown,
): Promise<unknown> {
  const isRead = call.args === undefined;
  const step = async (index: number, given?: unknown): Promise<unknown> => {
    // Anything else may come of `promise.then(next)`.
    if (given !== call && isPlainObject(given) && ("args" in given || "metadata" in given)) {
      throw new TypeError("next() takes no argument. Change call.args or call.metadata before calling it.");
    }
    if (index < interceptors.length)
      return await interceptors[index](call, (given?: unknown) => next(index + 1, given));
    if (isRead ? call.args !== undefined : !Array.isArray(call.args)) {
      throw new TypeError("call.args must stay an array for a call, and undefined for a read of a property.");
    }
    return await last(Object(given)[ON_RETURN]);
  };
  const next = (index: number, given?: unknown): Promise<unknown> => {
    const outcome = step(index, given);
    // An interceptor may drop this promise, or look at it late.
    outcome.catch(() => {});
    return outcome;
  };
  return step(0);
}
