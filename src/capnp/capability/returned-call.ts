import { microtask } from "../../platform/timers.js";

// An async method may end with `return call`, which hands the call over, or with `return await call`, which does not.
// Either way all that we see is that its promise gives the call's results: the language has awaited the call for it.
// In the first case nobody else can dispose of the call, and in the second somebody else may still use it.
//
// The one difference is timing. `return call` resolves the method's promise inside the call's `then` callback, and
// `return await call` a microtask later. So this file, and no other, goes by the order of microtasks.

/** Set only while the reactions run that one `then` callback has set off. Microtasks can be handed nothing else. */
let given: { readonly results: unknown; readonly call: Disposable } | undefined;

/** Runs a `then` callback. If that resolves a promise, the reactions to it run between these two microtasks. */
export function giveResults<Results, Value>(
  call: Disposable,
  results: Results,
  receiver: (results: Results) => Value,
): Value {
  microtask(() => {
    given = { results, call };
  });
  try {
    return receiver(results);
  } finally {
    microtask(() => {
      given = undefined;
    });
  }
}

/** In a reaction to a method's promise: the call that the method returned, if it did. */
export function returnedCall(results: unknown): Disposable | undefined {
  return given?.results === results ? given?.call : undefined;
}
