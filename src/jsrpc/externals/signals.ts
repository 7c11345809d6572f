import type { Unsubscribe } from "../../capnp/capability/capability.js";
import { defer } from "../../capnp/capability/jobs.js";
import { incidental } from "../../capnp/capability/server.js";
import { AbortTrigger, type AbortTrigger_abort_Params } from "../../generated/js-rpc.js";
import { type Collectable, forgetCollected, weakly, whenCollected } from "../../platform/collected.js";
import { dispose } from "../../platform/dispose.js";
import { runApplication } from "../../platform/env.js";
import { guardListeners } from "../../platform/listeners.js";
import type { Context } from "./context.js";
import type { Exchange } from "./exchange.js";

/** One listener serves all the sends of a signal, since Node warns of a leak from the eleventh. */
const watched = new WeakMap<AbortSignal, Watch>();

/** The links that follow one signal. It holds the signal weakly: one that nobody can abort is released. */
class Watch implements Collectable {
  readonly links = new Set<SignalLink>();
  readonly #signal: { deref(): AbortSignal | undefined };

  constructor(signal: AbortSignal) {
    this.#signal = weakly(signal);
    watched.set(signal, this);
    signal.addEventListener("abort", this.#onAbort);
    whenCollected(signal, this);
  }

  /** False if the link had already gone. */
  remove(link: SignalLink): boolean {
    if (!this.links.delete(link)) return false;
    if (this.links.size > 0) return true;
    const signal = this.#signal.deref();
    forgetCollected(this);
    signal?.removeEventListener("abort", this.#onAbort);
    if (signal) watched.delete(signal);
    return true;
  }

  collected(): void {
    for (const link of this.links) link.release();
  }

  readonly #onAbort = (): void => {
    const signal = this.#signal.deref();
    // An "abort" event that somebody dispatched by hand aborts nothing.
    if (signal?.aborted) for (const link of this.links) link.abort(signal.reason);
  };
}

/** Makes a trigger follow a signal until that aborts, is collected, or the session ends. */
export class SignalLink {
  /** Held only while the session is in use at this end, or an echo of the signal would keep that open for ever. */
  owner: object | undefined;
  readonly #watch: Watch;
  readonly #subscriptions: Unsubscribe[];

  /** Takes over `trigger`. `owner` is what the signal needs alive in order to fire, if anything. */
  constructor(
    signal: AbortSignal,
    owner: object | undefined,
    private readonly trigger: AbortTrigger,
    private readonly context: Context,
  ) {
    this.#watch = watched.get(signal) ?? new Watch(signal);
    this.#watch.links.add(this);
    this.#subscriptions = [
      context.onEnd(this.release),
      trigger.$capability.onBroken(() => defer(this.release, undefined)),
    ];
    this.owner = owner;
    if (this.owner) this.#subscriptions.push(context.onUnused(() => (this.owner = undefined)));
    // A getter may have aborted it since it was serialized.
    if (signal.aborted) this.abort(signal.reason);
  }

  /**
   * Also lets go once this end uses nothing else in the session. A stub may lead through other sessions, whose
   * callees cannot tell a trigger from a real reference, and would keep them open for as long as it is held.
   */
  releaseWhenUnused(): void {
    if (this.#watch.links.has(this)) this.#subscriptions.push(this.context.onUnused(this.release));
  }

  abort(reason: unknown): void {
    this.#finish(() => this.trigger.abort({ reason: this.context.settings.reasons.encode(reason) }));
  }

  readonly release = (): void => this.#finish(() => this.trigger.release());

  #finish(lastCall: () => void): void {
    if (!this.#watch.remove(this)) return;
    for (const unsubscribe of this.#subscriptions) unsubscribe();
    this.owner = undefined;
    lastCall();
    this.trigger[dispose]();
  }
}

const ORPHANED =
  "An AbortSignal received over RPC was aborted because its call was canceled, and its sender has let go.";

class TriggerServer implements AbortTrigger.Server {
  // A signal that never aborts must not keep its session open for ever.
  readonly [incidental] = true;
  readonly controller = new AbortController();
  #released = false;
  #dropped = false;
  #orphaned = false;

  constructor(private readonly context: Context) {}

  abort({ reason }: AbortTrigger_abort_Params): void {
    if (!this.#released) this.#fire(reason && this.context.settings.reasons.decode(reason));
  }

  release(): void {
    this.#released = true;
  }

  orphan(): void {
    this.#orphaned = true;
    if (this.#dropped) this[dispose]();
  }

  [dispose](): void {
    this.#dropped = true;
    if (this.#orphaned) this.#fire(new DOMException(ORPHANED, "AbortError"));
    // workerd drops its triggers, without `release`, once the session has run its course.
    if (this.#released || (this.context.ended && !this.context.error)) return;
    const message = "An AbortSignal received over RPC was aborted because the connection to its sender was lost.";
    this.#fire(new DOMException(message, "AbortError"));
  }

  #fire(reason: unknown): void {
    runApplication(this.context.env, () => this.controller.abort(reason));
  }
}

/** By the exchange of the call that brought them, which so needs no field for what few calls have. */
const received = new WeakMap<Exchange, TriggerServer[]>();

/** For a method that runs on after its call was canceled: its signals abort once their sender no longer can. */
export function orphanSignals(exchange: Exchange): void {
  for (const server of received.get(exchange) ?? []) server.orphan();
}

/** The caller owns the trigger. */
export function receiveSignal(context: Context, exchange: Exchange): { signal: AbortSignal; trigger: AbortTrigger } {
  const server = new TriggerServer(context);
  if (!received.get(exchange)?.push(server)) received.set(exchange, [server]);
  const signal = guardListeners(server.controller.signal, context.settings.warn, context.env);
  return { signal, trigger: AbortTrigger.serve(server) };
}
