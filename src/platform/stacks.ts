/** Errors that `create` makes have no frames, which would be those of a decoder. One that was sent a stack keeps it. */
export function withoutFrames<Result>(create: () => Result): Result {
  const limit = Error.stackTraceLimit;
  if (typeof limit !== "number") return create();
  Reflect.set(Error, "stackTraceLimit", 0);
  try {
    return create();
  } finally {
    Reflect.set(Error, "stackTraceLimit", limit);
  }
}

/** Stacks before we added to them, since one error can reject several promises. Null for one to be left alone. */
const bareStacks = new WeakMap<object, string | null>();

/** Marks an error as the application's own, whose stack stays as it is. */
export function keepStack(error: unknown): void {
  if (Object(error) === error) bareStacks.set(error as object, null);
}

/**
 * A promise that rejects with `error`, having added to its stack the functions that await that promise. V8 finds
 * them from within a reaction, so this waits two turns: the first lets a promise that was resolved with it subscribe.
 */
export function rejectWithAwaiters(error: unknown): Promise<never> {
  return Promise.resolve()
    .then(undefined)
    .then(function reaction() {
      addAwaiters(error, reaction);
      throw error;
    });
}

function addAwaiters(error: unknown, below: () => void): void {
  if (typeof error !== "object" || error === null) return;
  const bare = bareStacks.has(error) ? bareStacks.get(error) : (error as Error).stack;
  if (typeof bare !== "string") return;
  bareStacks.set(error, bare);
  const here = { stack: "" };
  Error.captureStackTrace?.(here, below);
  Reflect.set(error, "stack", bare + String(here.stack).replace(/^.*(\n\s+at .*\(node:internal.*)*/, ""));
}
