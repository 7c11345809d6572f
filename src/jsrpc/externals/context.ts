import { ignore, subscribe, type Unsubscribe } from "../../capnp/capability/capability.js";
import type { RpcError } from "../../capnp/capability/error.js";
import { defer } from "../../capnp/capability/jobs.js";
import type { ExternalPusher, JsValue } from "../../generated/js-rpc.js";
import { ambientNamed } from "../../platform/ambient.js";
import { after } from "../../platform/timers.js";

/** How reasons and errors are encoded. The value codec lives above this layer, and passes this in. */
export interface Reasons {
  /** Never throws: a reason that cannot be encoded goes as an error that says so. */
  encode(reason: unknown): JsValue.Init;
  /** Never throws: a reason that cannot be decoded gives the error that says why. */
  decode(reason: JsValue): unknown;
  toException(thrown: unknown): RpcError;
  fromException(exception: RpcError): Error;
  /** Whether a call failed in the callee's JavaScript, rather than on its way there. */
  wasThrown(exception: RpcError): boolean;
}

/** What streams and signals need of a binding's or a server's options. */
export interface ExternalSettings {
  readonly useExternalPusher: boolean;
  readonly enhancedErrors: boolean;
  readonly reasons: Reasons;
  warn(warning: Error): void;
}

/** Counts running calls and open streams, so that a server can wait for them before it closes. */
export class Activity {
  #count = 0;
  #onIdle: Set<() => void> | undefined = undefined;

  begin(): void {
    this.#count++;
  }

  end(): void {
    if (--this.#count === 0 && this.#onIdle) for (const listener of this.#onIdle) listener();
  }

  /** Resolves once nothing has been running for a whole tick, or after `timeoutMs`. */
  idle(timeoutMs: number): Promise<void> {
    return new Promise((resolve) => {
      const finish = (): void => {
        cancelDeadline();
        stop();
        resolve();
      };
      // The end of one call often starts another, which was pipelined on it.
      const check = (): void => void after(0, () => this.#count === 0 && finish());
      const cancelDeadline = after(timeoutMs, finish);
      this.#onIdle ??= new Set();
      const stop = subscribe(this.#onIdle, check);
      check();
    });
  }
}

/** The part of an event's `ctx` that is reached without it. */
export interface RunningEvent {
  waitUntil(promise: Promise<unknown>): void;
}

/** The event whose code is running. */
export const runningEvent = /* @__PURE__ */ ambientNamed<RunningEvent>("event");

/** What the sessions of one binding share; on the callee's side, each session has its own. */
export class Scope {
  /** Made on first use, and never released: it holds nothing. */
  pusher: ExternalPusher | undefined = undefined;
  /** Whether the peer has answered a push, which shows that it has an ExternalPusher. */
  peerHasPusher = false;
  /** On the caller's side, disposes of the result that came with this ticket. */
  redeem: ((ticket: number) => void) | undefined = undefined;
  /** On the callee's side, the session's `ctx`. */
  event: RunningEvent | undefined = undefined;
  /** Whether that `ctx` has ended the session, running calls and all. */
  aborted = false;

  constructor(readonly activity: Activity = new Activity()) {}
}

/** One session, at one end. Stubs, streams and signals belong to the session whose call they came by. */
export class Context<Settings extends ExternalSettings = ExternalSettings> {
  ended = false;
  /** Set if it was cut off, rather than ending once nothing in it was in use. */
  error: RpcError | undefined = undefined;
  #onEnd: Set<() => void> | undefined = undefined;
  #onUnused: Set<() => void> | undefined = undefined;
  /** The stubs, targets, streams and calls of this session that are alive at this end. */
  #uses = 0;

  constructor(
    readonly settings: Settings,
    readonly scope: Scope,
    /** What `env` shows to the code that this session calls. */
    readonly env: unknown,
  ) {}

  hold(): void {
    this.#uses++;
  }

  drop(): void {
    if (--this.#uses === 0 && this.#onUnused) defer(Context.#tellIfUnused, this);
  }

  /** Like `hold`, for something that a closing server waits for. */
  begin(): void {
    this.#uses++;
    this.scope.activity.begin();
  }

  finish(): void {
    this.scope.activity.end();
    this.drop();
  }

  onUnused(listener: () => void): Unsubscribe {
    this.#onUnused ??= new Set();
    return subscribe(this.#onUnused, listener);
  }

  static #tellIfUnused(context: Context): void {
    if (context.#uses === 0) for (const listener of context.#onUnused ?? []) listener();
  }

  /** Never fires for a session that has already ended. */
  onEnd(listener: () => void): Unsubscribe {
    if (this.ended) return ignore;
    this.#onEnd ??= new Set();
    return subscribe(this.#onEnd, listener);
  }

  /** Runs application code, so call it from a job. */
  end(error: RpcError | undefined): void {
    if (this.ended) return;
    this.ended = true;
    this.error = error;
    if (this.#onEnd) for (const listener of this.#onEnd) listener();
    this.#onEnd = undefined;
  }
}
