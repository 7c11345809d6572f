import { subscribe, type Unsubscribe } from "../../capnp/capability/capability.js";
import { keepStack } from "../../platform/stacks.js";

// AbortSignal.any() is of no use here. Node 20 lets it lose an AbortSignal.timeout() to the garbage collector, and
// keeps an entry in each source for every signal that was ever made of it.

/** The listeners of one signal. They share one of its own, since Node warns of a leak from the eleventh. */
class Watch {
  readonly #listeners = new Set<(reason: unknown) => void>();

  constructor(private readonly signal: AbortSignal) {}

  add(listener: (reason: unknown) => void): Unsubscribe {
    if (this.#listeners.size === 0) this.signal.addEventListener("abort", this.#fire);
    const unsubscribe = subscribe(this.#listeners, listener);
    return () => {
      unsubscribe();
      // Node keeps a signal of AbortSignal.timeout() or any() alive while it has a listener.
      if (this.#listeners.size === 0) this.signal.removeEventListener("abort", this.#fire);
    };
  }

  readonly #fire = (): void => {
    const { aborted, reason } = this.signal;
    keepStack(reason);
    // Newest first: canceling a call that waits lets the one behind it go.
    if (aborted) for (const listener of [...this.#listeners].reverse()) listener(reason);
  };
}

/** A signal may serve the calls of any number of bindings. */
const watches = new WeakMap<AbortSignal, Watch>();

/** Tells `listener` the reason of each of `signals` that aborts from now on. */
export function onAbort(signals: readonly AbortSignal[], listener: (reason: unknown) => void): Unsubscribe {
  const stops = signals.map((signal) => {
    const watch = watches.get(signal) ?? new Watch(signal);
    watches.set(signal, watch);
    return watch.add(listener);
  });
  return () => {
    for (const stop of stops) stop();
  };
}

/**
 * Gives `use` a controller that aborts with the first of `signals`. It follows them until `use` has settled and
 * its own signal has no listener left, as when the body of a response has been read.
 */
export async function withFollower<Result>(
  signals: readonly AbortSignal[],
  use: (controller: AbortController) => Promise<Result>,
): Promise<Result> {
  for (const signal of signals) signal.throwIfAborted();
  const controller = new AbortController();
  const { signal } = controller;
  const { addEventListener, removeEventListener } = signal;
  const users = new Set<unknown>([use]);
  const stop = onAbort(signals, (reason) => controller.abort(reason));
  const leave = (user: unknown): void => {
    users.delete(user);
    if (users.size === 0) stop();
  };
  signal.addEventListener("abort", stop);
  signal.addEventListener = (...args: Parameters<typeof addEventListener>) => {
    users.add(args[1]);
    addEventListener.apply(signal, args);
  };
  signal.removeEventListener = (...args: Parameters<typeof removeEventListener>) => {
    removeEventListener.apply(signal, args);
    leave(args[1]);
  };
  try {
    return await use(controller);
  } finally {
    leave(use);
  }
}
