import { weakly } from "./collected.js";
import { keepStack } from "./stacks.js";

// AbortSignal.any() is of no use here. Node 20 lets it lose an AbortSignal.timeout() to the garbage collector, and
// keeps an entry in each source for every signal that was ever made of it.

type Listener = (reason: unknown) => void;

/**
 * What a listener does about an abort. Relays come first, so that a callee hears the reason before its call is
 * canceled. Cancellations go newest first, since canceling a call that waits would let the one behind it run.
 */
type Role = "relay" | "cancel";

/** Our listeners on one signal. They share one event listener, since Node warns of a leak from the eleventh. */
class Watch {
  readonly #listeners = { relay: new Set<Listener>(), cancel: new Set<Listener>() };
  readonly #signal: { deref(): AbortSignal | undefined };

  constructor(signal: AbortSignal) {
    this.#signal = weakly(signal);
  }

  add(listener: Listener, role: Role): () => void {
    const { relay, cancel } = this.#listeners;
    if (relay.size + cancel.size === 0) this.#signal.deref()?.addEventListener("abort", this.#fire);
    this.#listeners[role].add(listener);
    return () => {
      this.#listeners[role].delete(listener);
      // Node keeps a signal of AbortSignal.timeout() or any() alive while it has a listener.
      if (relay.size + cancel.size === 0) this.#signal.deref()?.removeEventListener("abort", this.#fire);
    };
  }

  readonly #fire = (): void => {
    const signal = this.#signal.deref();
    // An "abort" event that somebody dispatched by hand aborts nothing.
    if (!signal?.aborted) return;
    const { relay, cancel } = this.#listeners;
    keepStack(signal.reason);
    for (const listener of [...relay, ...[...cancel].reverse()]) listener(signal.reason);
  };
}

/** One signal may serve the calls of any number of bindings. */
const watches = new WeakMap<AbortSignal, Watch>();

/** Tells `listener` the reason of each of `signals` that aborts from now on. It keeps none of them alive. */
export function onAbort(signals: readonly AbortSignal[], listener: Listener, role: Role = "cancel"): () => void {
  return inTurn(signals.map((signal) => watchOf(signal).add(listener, role)));
}

function watchOf(signal: AbortSignal): Watch {
  const watch = watches.get(signal) ?? new Watch(signal);
  watches.set(signal, watch);
  return watch;
}

function inTurn(stops: readonly (() => void)[]): () => void {
  return () => {
    for (const stop of stops) stop();
  };
}
