import type { InterceptedCall, Interceptor } from "../../options/interceptors.js";
import { isPlainObject } from "../stubs/lookup.js";
import type { Metadata, Path } from "../stubs/reference.js";

/** On a call that interceptors get: the `onWarning` of its end, for those that are ours. */
export const WARN = Symbol.for("capnp-jsrpc.warn");

/** Our own interceptors may give `next` an object with this key. If theirs is the last, it hears as the method ends. */
export const ON_RETURN = Symbol.for("capnp-jsrpc.onReturn");

export function interceptedCall(
  path: Path,
  args: unknown[] | undefined,
  metadata: Metadata | undefined,
  source: { signal(): AbortSignal; readonly context: { readonly settings: { warn(warning: Error): void } } },
): InterceptedCall {
  const call = {
    path: Object.freeze([...path]),
    args,
    metadata: new Headers(metadata as HeadersInit),
    // Making one costs more than the rest of a call.
    get signal() {
      return source.signal();
    },
  };
  return Object.defineProperties(call, { path: { writable: false }, [WARN]: { value: source.context.settings.warn } });
}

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
