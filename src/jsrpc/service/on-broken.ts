import { currentEnv } from "../../platform/env.js";
import { runHook } from "../../platform/hooks.js";
import { checkCopy, type Reference, referenceOf } from "../stubs/reference.js";

/**
 * Tells `listener` once when a stub, or the stub that a promise gives, can no longer be called. For a binding it
 * is told each time that the connection breaks. Disposal is not a break. Returns a function that unsubscribes.
 */
export function onBroken(stub: object, listener: (error: Error) => void): () => void {
  checkCopy(stub);
  const reference = referenceOf(stub) as Partial<Reference> | undefined;
  if (!reference?.onBroken || typeof listener !== "function") {
    throw new TypeError("onBroken() takes a stub, an RPC promise or a binding, and a function.");
  }
  const env = currentEnv();
  return reference.onBroken((error, warn) => {
    const failed = (cause: unknown): void => warn(new Error("A listener given to onBroken() failed.", { cause }));
    runHook(() => listener(error), failed, env);
  });
}
