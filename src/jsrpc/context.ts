import { type Capability, ignore, subscribe, type Unsubscribe } from "../capnp/capability/capability.js";
import type { RpcError } from "../capnp/capability/error.js";
import { defer } from "../capnp/capability/jobs.js";
import { ambientNamed } from "../platform/ambient.js";
import { Activity } from "./activity.js";
import type { Settings } from "./feature.js";

/** The part of an event's `ctx` that is reached without it. */
export interface RunningEvent {
  waitUntil(promise: Promise<unknown>): void;
}

/** The event whose code is running. */
export const runningEvent = /* @__PURE__ */ ambientNamed<RunningEvent>("event");

/** What the sessions of one binding share; on the callee's side, each session has its own. */
export class Scope {
  /** On the caller's side, the bootstrap capability of the connection that new calls take. Borrowed. */
  root: Capability | undefined;
  /** On the caller's side, where the server is, if that is known: a URL, or a socket's address. */
  declare address?: string | { readonly host?: string; readonly port?: number; readonly path?: string };
  /** On the callee's side, the session's `ctx`. */
  event: RunningEvent | undefined;
  /** On the callee's side, the `CalleeSession`. */
  declare session?: object;
  /** Whether that `ctx` has ended the session, running calls and all. */
  aborted = false;

  constructor(readonly activity: Activity = new Activity()) {}
}

/** The scope of every stub that was made outside a session. It is shared because it only marks them. */
export const NO_SESSION = new Scope();

/** One session, at one end. Stubs, streams and signals belong to the session whose call they came by. */
export class Context {
  ended = false;
  /** Set if it was cut off, rather than ending once nothing in it was in use. */
  error: RpcError | undefined;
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
