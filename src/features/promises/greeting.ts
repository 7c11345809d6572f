import type { Peer } from "../../capnp/rpc/peer.js";

/** A kind of message that is ours alone: the sender has promiseArguments. Any other peer does not implement it. */
export const GREETING = 0x4a02;

/** The connections of one end whose peers have greeted it. */
export class Greetings {
  readonly #peers = new WeakSet<Peer>();
  /** They hear of each greeting. */
  readonly listeners = new Set<() => void>();

  /** For a new connection. The greeting is its first message, so a server has it before any call. */
  exchange(peer: Peer): void {
    const greet = (): void => peer.outbox.send({ which: GREETING });
    greet();
    peer.onUnknown = (kind) => {
      if (kind !== GREETING) return false;
      // A server that greets again has slept, and has forgotten this end.
      if (this.#peers.has(peer) && !peer.bootstrap) greet();
      this.#peers.add(peer);
      for (const listener of [...this.listeners]) listener();
      return true;
    };
  }

  has(peer: Peer | undefined): peer is Peer {
    return peer !== undefined && this.#peers.has(peer);
  }
}
