/** Far more than real chains nest, and far less than a stack holds. */
const MAX_DEPTH = 100;

let depth = 0;
let postponed: unknown[] = [];

/**
 * Runs one step of a chain reaction: a release, a return or a resolution, each of which can set off the next. A
 * peer chooses how long such a chain is, so past a depth the rest waits for the stack to unwind. All of it is still
 * over when the first step returns.
 */
export function cascade<Argument>(step: (argument: Argument) => void, argument: Argument): void {
  if (depth >= MAX_DEPTH) {
    postponed.push(step, argument);
    return;
  }
  depth++;
  try {
    step(argument);
    while (depth === 1 && postponed.length > 0) {
      const batch = postponed;
      postponed = [];
      for (let i = 0; i < batch.length; i += 2) (batch[i] as (argument: unknown) => void)(batch[i + 1]);
    }
  } finally {
    depth--;
  }
}

/** For when no chain can be running, though one may have been cut off. */
export function forgetCascade(): void {
  depth = 0;
}
