import { ambientNamed } from "../../platform/ambient.js";
import type { Path } from "./reference.js";

/** What a method can know of the call that it serves. */
export interface CurrentCall {
  /** The names from the stub to the member. Empty for a call of a function. */
  readonly path: Path;
  /** What the caller sent beside the arguments, as the incoming interceptors left it. */
  readonly metadata: Headers;
  /** Aborts when the caller cancels or times out, or the connection breaks. */
  readonly signal: AbortSignal;
}

/** Makes a CurrentCall, for the few methods that ask. */
export interface CallSource {
  current(): CurrentCall;
  /** Like its `signal`, without the cost of making one. */
  onCancel?(listener: () => void): void;
}

/** Set only while a method's synchronous part runs, which needs no async context. */
export const runningCall = /* @__PURE__ */ ambientNamed<CallSource>("call");

/** The call that the running method serves. Read it before the method's first `await`; it can be kept. */
export function currentCall(): CurrentCall {
  const source = runningCall.get();
  if (!source) throw new Error("currentCall() works only in a method that RPC has called, before its first await.");
  return source.current();
}
