import { ignore } from "../capnp/capability/capability.js";
import { onBroken } from "../jsrpc/service/on-broken.js";
import { dispose } from "../platform/dispose.js";
import { guardAfter } from "../platform/timers.js";

/** Long enough that operations which await each other share a handle, and so spare the Worker an event for each. */
const LINGER_MS = 100;

/**
 * A handle in the gateway, held only while it is in use. So a binding needs no disposal and holds nothing when idle,
 * and its first operation after a reload opens a new handle, in the same round trip.
 */
export class Lease<Handle extends object> {
  #handle: (Handle & Disposable) | undefined;
  #uses = 0;
  readonly #holds = new Set<Promise<unknown>>();

  /** `beforeRelease` holds an idle handle back for as long as later operations could overtake earlier ones. */
  constructor(
    private readonly open: () => Handle & Disposable,
    private readonly beforeRelease?: (handle: Handle) => Promise<void>,
  ) {}

  /** Borrowed, for one call that is made at once. */
  use(): Handle {
    this.#uses++;
    if (this.#handle) return this.#handle;
    const handle = this.open();
    this.#handle = handle;
    onBroken(handle, () => this.#release(handle));
    void this.#releaseWhenIdle(handle);
    return handle;
  }

  /** Keeps the handle until `done`, which must not reject, has resolved. */
  holdUntil(done: Promise<unknown>): void {
    this.#holds.add(done);
    void done.then(() => this.#holds.delete(done));
  }

  async #releaseWhenIdle(handle: Handle & Disposable): Promise<void> {
    for (let seen = 0; seen !== this.#uses && this.#handle === handle; ) {
      seen = this.#uses;
      await new Promise<void>((resolve) => guardAfter(LINGER_MS, resolve));
      while (this.#holds.size > 0) await Promise.all(this.#holds);
      // If this fails, the handle is of no more use, and the calls on it have told their own callers why.
      if (seen === this.#uses && this.#handle === handle) await this.beforeRelease?.(handle).catch(ignore);
    }
    this.#release(handle);
  }

  #release(handle: Handle & Disposable): void {
    if (this.#handle === handle) this.#handle = undefined;
    handle[dispose]();
  }
}
