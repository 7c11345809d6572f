/** A call as an interceptor sees it. */
export interface InterceptedCall {
  /** The names from the stub to the member, such as `["user", "rename"]`. Empty for a call of a function. */
  readonly path: readonly string[];
  /** Change or replace them before `next()`. Undefined for a read of a property. */
  args: unknown[] | undefined;
  /** Travels beside the arguments. A stock Worker neither sends nor sees it. */
  readonly metadata: Headers;
  /** Aborts when the call is canceled or times out. */
  readonly signal: AbortSignal;
}

/**
 * Stands around a call. `next()` passes the call on and gives its outcome; what this returns or throws is the outcome
 * in turn. Until it calls `next()` or finishes, later calls on the same object wait.
 */
export type Interceptor = (call: InterceptedCall, next: () => Promise<unknown>) => unknown;

/** The first of each list is the outermost. */
export interface Interceptors {
  /** For the calls that this end makes. */
  readonly outgoing?: readonly Interceptor[];
  /** For the calls that this end serves. */
  readonly incoming?: readonly Interceptor[];
}

/** A list that is empty becomes undefined. */
export function resolveInterceptors(given: Interceptors = {}): Interceptors {
  const { outgoing = [], incoming = [], ...others } = Object(given) as Interceptors;
  const isList = (list: unknown) => Array.isArray(list) && list.every((each) => typeof each === "function");
  if (typeof given !== "object" || !given || Object.keys(others).length > 0 || !isList(outgoing) || !isList(incoming)) {
    throw new TypeError(
      "interceptors must be { outgoing, incoming }, each a list of functions (call, next) => result.",
    );
  }
  const copy = (list: readonly Interceptor[]) => (list.length > 0 ? [...list] : undefined);
  return { outgoing: copy(outgoing), incoming: copy(incoming) };
}
