import { subscribe } from "../capnp/capability/capability.js";
import type { Peer } from "../capnp/rpc/peer.js";
import { after } from "../platform/timers.js";

/** Something whose memory a peer is answerable for. */
export interface Holder {
  readonly heldBytes: number;
}

/** The memory that one connection makes its server hold. `service/account.ts` keeps it. */
export interface Account {
  /** Whether its streams should stop taking bytes that nobody reads. */
  readonly isLoaded: boolean;
  /** How much more it may take, after `bytes`. That is negative if even those are too many. */
  roomFor(bytes: number): number;
  /** Says that `holder` has grown by `bytes`. It counts until it holds nothing, or is collected. */
  grew(holder: Holder, bytes: number): void;
  /** Counts the value that `encoded` is about to become for as long as `owner` lives, or else gives the refusal. */
  keep(owner: object, encoded: Uint8Array | undefined): Error | undefined;
  /** What to fail a call with that there is no room for. */
  refusal(): Error;
}

/** Counts running calls and open streams, so that a server can wait for them before it closes. */
export class Activity {
  /** The connection that this work is on. At a caller, that is the newest. */
  declare peer?: Peer;
  /** At a server: the memory that this work takes. */
  declare account?: Account;
  #count = 0;
  #abandoned = false;
  #onIdle: Set<() => void> | undefined = undefined;

  get isBusy(): boolean {
    return this.#count > 0;
  }

  begin(): void {
    if (!this.#abandoned) this.#count++;
  }

  end(): void {
    if (!this.#abandoned && --this.#count === 0 && this.#onIdle) for (const listener of this.#onIdle) listener();
  }

  /** Ends every wait for this, now and later. The application's code may never finish. */
  abandon(): void {
    while (this.isBusy) this.end();
    this.#abandoned = true;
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
