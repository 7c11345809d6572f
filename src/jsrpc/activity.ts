import type { Peer } from "../capnp/rpc/peer.js";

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
  /** Negative infinity once nobody is to wait for it any more. */
  count = 0;
  onIdle: Set<() => void> | undefined = undefined;

  begin(): void {
    this.count++;
  }

  end(): void {
    if (--this.count === 0 && this.onIdle) for (const listener of this.onIdle) listener();
  }
}
