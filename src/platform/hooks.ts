import { NO_ENV, runApplication } from "./env.js";

/** Runs a hook of the application's that has no caller to fail. What it throws, or rejects with, goes to `failed`. */
export function runHook(hook: () => unknown, failed: (cause: unknown) => void, env: unknown = NO_ENV): void {
  try {
    const result = runApplication(env, hook);
    // Only a true promise can be an unhandled rejection, and another thenable may act on being awaited.
    if (Object.prototype.toString.call(result) === "[object Promise]")
      (result as Promise<unknown>).then(undefined, failed);
  } catch (cause) {
    failed(cause);
  }
}
