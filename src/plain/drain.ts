import type { Call } from "../capnp/capability/call.js";
import { Capability } from "../capnp/capability/capability.js";
import type { RpcError } from "../capnp/capability/error.js";
import type { Peer } from "../capnp/rpc/peer.js";
import { now, sleep } from "../platform/timers.js";

/** Longer than the gaps in a chain of calls or a stream, on a local network. */
const QUIET_MS = 100;

/** Stands in front of a connection's bootstrap capability, so that a closing server can take on no new work. */
export class Entrance extends Capability {
  #closing: RpcError | undefined;
  #refusals = 0;

  /** Takes over `inner`. */
  constructor(private readonly inner: Capability) {
    super();
  }

  call(call: Call): void {
    if (!this.#closing) {
      this.inner.call(call);
      return;
    }
    this.#refusals++;
    call.reject(this.#closing);
  }

  override forwardsTo(): Capability {
    return this.inner;
  }

  protected destroy(): void {
    this.inner.release();
  }

  /**
   * Fails the calls that come through here from now on, and ends the connection once it is quiet, or at `deadline`.
   * Calls on the objects that the peer already holds are still served.
   */
  async drain(peer: Peer, reason: RpcError, deadline: number): Promise<void> {
    this.#closing = reason;
    const accepted = (): number => peer.answers.made - this.#refusals;
    const isBusy = (): boolean => Boolean(peer.backpressure?.isLoaded || peer.backpressure?.awaitsPeer);
    for (let quiet = false; !quiet && !peer.error && now() < deadline; ) {
      const before = isBusy() ? undefined : accepted();
      await sleep(Math.min(QUIET_MS, deadline - now()));
      quiet = before === accepted() && !isBusy();
    }
    peer.abort(reason);
  }
}
