import type { Unsubscribe } from "../../capnp/capability/capability.js";
import { defer } from "../../capnp/capability/jobs.js";
import { incidental } from "../../capnp/capability/server.js";
import { AbortTrigger, type AbortTrigger_abort_Params } from "../../generated/flows.js";
import type { Context } from "../../jsrpc/context.js";
import type { Exchange } from "../../jsrpc/jsvalue/exchange.js";
import { onAbort } from "../../platform/abort.js";
import { type Collectable, forgetCollected, whenCollected } from "../../platform/collected.js";
import { dispose } from "../../platform/dispose.js";
import { runApplication } from "../../platform/env.js";
import { CalleeSignals } from "./flows.js";

/** Makes a trigger follow a signal until that aborts, is collected, or the session ends. */
export class SignalLink implements Collectable {
  /** Held only while the session is in use at this end, or an echo of the signal would keep that open for ever. */
  owner: object | undefined;
  /** Empty once this has finished. */
  readonly #subscriptions: Unsubscribe[];

  /** Takes over `trigger`. `owner` is what the signal needs alive in order to fire, if anything. */
  constructor(
    signal: AbortSignal,
    owner: object | undefined,
    private readonly trigger: AbortTrigger,
    private readonly context: Context,
  ) {
    whenCollected(signal, this);
    this.#subscriptions = [
      onAbort([signal], this.abort, "relay"),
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
    if (this.#subscriptions.length > 0) this.#subscriptions.push(this.context.onUnused(this.release));
  }

  collected(): void {
    this.release();
  }

  readonly abort = (reason: unknown): void =>
    this.#finish(() =>
      this.trigger.abort({
        reason: this.context.settings.reasons.encode(this.context.settings.steps.errorToSend(reason)),
      }),
    );

  readonly release = (): void => this.#finish(() => this.trigger.release());

  #finish(lastCall: () => void): void {
    if (this.#subscriptions.length === 0) return;
    for (const unsubscribe of this.#subscriptions.splice(0)) unsubscribe();
    forgetCollected(this);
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
    const { settings, scope } = this.context;
    const refusal = scope.activity.account?.keep(this.controller.signal, reason?.v8Serialized);
    if (!this.#released) this.#fire(refusal ?? (reason && settings.reasons.decode(reason)));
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

/** The caller owns the trigger. */
export function receiveSignal(context: Context, exchange: Exchange): { signal: AbortSignal; trigger: AbortTrigger } {
  const server = new TriggerServer(context);
  if (exchange instanceof CalleeSignals && !exchange.signals?.push(server)) exchange.signals = [server];
  const signal = server.controller.signal;
  context.settings.steps.guardListeners?.(signal, context.settings.warn, context.env);
  return { signal, trigger: AbortTrigger.serve(server) };
}
