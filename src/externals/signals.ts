import { ignore } from "../capability/capability.js";
import { defer } from "../capability/jobs.js";
import { incidental } from "../capability/server.js";
import { AbortTrigger, type AbortTrigger_abort_Params } from "../generated/js-rpc.js";
import { type Collectable, forgetCollected, weakly, whenCollected } from "../platform/collected.js";
import { dispose } from "../platform/dispose.js";
import type { Context } from "./context.js";

/** One listener serves all the sends of a signal, since Node warns of a leak from the eleventh. */
const watched = new WeakMap<AbortSignal, Watch>();

/** The triggers that follow one signal. It holds the signal weakly: one that nobody can abort is released. */
class Watch implements Collectable {
  readonly #links = new Set<(aborted: AbortSignal | undefined) => void>();
  readonly #signal: { deref(): AbortSignal | undefined };

  constructor(signal: AbortSignal) {
    this.#signal = weakly(signal);
    watched.set(signal, this);
    signal.addEventListener("abort", this.#onAbort);
    whenCollected(signal, this);
  }

  /** Takes over `trigger`. Returns a function that lets go of it early. */
  add(trigger: AbortTrigger, context: Context): () => void {
    let stopWatching = ignore;
    const finish = (aborted: AbortSignal | undefined): void => {
      if (!this.#links.delete(finish)) return;
      stopWatching();
      if (aborted) trigger.abort({ reason: context.settings.reasons.encode(aborted.reason) });
      else trigger.release();
      trigger[dispose]();
      if (this.#links.size === 0) this.#stop();
    };
    const release = (): void => finish(undefined);
    this.#links.add(finish);
    const stopWatchingContext = context.onEnd(release);
    const stopWatchingTrigger = trigger.$capability.onBroken(() => defer(release, undefined));
    stopWatching = () => {
      stopWatchingContext();
      stopWatchingTrigger();
    };
    return release;
  }

  collected(): void {
    for (const finish of this.#links) finish(undefined);
  }

  readonly #onAbort = (): void => {
    const signal = this.#signal.deref();
    // An "abort" event that somebody dispatched by hand aborts nothing.
    if (signal?.aborted) for (const finish of this.#links) finish(signal);
  };

  #stop(): void {
    const signal = this.#signal.deref();
    forgetCollected(this);
    if (!signal) return;
    watched.delete(signal);
    signal.removeEventListener("abort", this.#onAbort);
  }
}

/**
 * Makes `trigger`, which it takes over, follow `signal` until that aborts, is collected, or the session ends.
 * Returns a function that lets go early.
 */
export function sendSignal(signal: AbortSignal, trigger: AbortTrigger, context: Context): () => void {
  return (watched.get(signal) ?? new Watch(signal)).add(trigger, context);
}

class TriggerServer implements AbortTrigger.Server {
  // A signal that never aborts must not keep its session open for ever.
  readonly [incidental] = true;
  readonly controller = new AbortController();
  #released = false;

  constructor(private readonly context: Context) {}

  abort({ reason }: AbortTrigger_abort_Params): void {
    if (!this.#released) this.controller.abort(reason && this.context.settings.reasons.decode(reason));
  }

  release(): void {
    this.#released = true;
  }

  [dispose](): void {
    // workerd drops its triggers, without `release`, once the session has run its course.
    if (this.#released || (this.context.ended && !this.context.error)) return;
    const message = "An AbortSignal received over RPC was aborted because the connection to its sender was lost.";
    this.controller.abort(new DOMException(message, "AbortError"));
  }
}

/** The caller owns the trigger. */
export function receiveSignal(context: Context): { signal: AbortSignal; trigger: AbortTrigger } {
  const server = new TriggerServer(context);
  return { signal: server.controller.signal, trigger: AbortTrigger.serve(server) };
}
