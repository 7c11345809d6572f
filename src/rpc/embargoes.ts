import { type Capability, innermost } from "../capability/capability.js";
import type { RpcError } from "../capability/error.js";
import { defer } from "../capability/jobs.js";
import { PromiseCapability } from "../capability/promise.js";
import type { Disembargo } from "../generated/rpc.js";
import { readTarget } from "./descriptors.js";
import { overloaded, protocolError } from "./exception.js";
import { type EmbargoId, IdTable } from "./ids.js";
import type { Peer } from "./peer.js";
import { addressOn, type RemoteCapability } from "./remote.js";

interface Embargo {
  echoesAwaited: number;
  /** The embargo owns a count of both. */
  readonly held: readonly { promise: PromiseCapability; target: Capability }[];
}

/**
 * When a promise on the peer resolves to something of ours, calls made earlier are still on their way there and
 * back. New calls would overtake them, so they wait until a Disembargo has made the same trip.
 */
export class Embargoes {
  readonly #table = new IdTable<EmbargoId, Embargo>();

  constructor(private readonly peer: Peer) {}

  /** Takes over `targets`, and hands over promises that resolve to them, in order, once `addresses` have drained. */
  hold(addresses: readonly RemoteCapability[], targets: readonly Capability[]): Capability[] {
    const held = targets.map((target) => ({ promise: new PromiseCapability(), target }));
    const embargo: Embargo = { echoesAwaited: addresses.length, held };
    for (const address of addresses) {
      const context = { which: "senderLoopback", senderLoopback: this.#table.nextId } as const;
      this.#table.add(embargo);
      this.peer.outbox.send({ which: "disembargo", disembargo: { target: address.target(), context } });
    }
    const { maxExports } = this.peer.limits;
    if (this.#table.size > maxExports) {
      defer(
        (error) => this.peer.abort(error),
        overloaded("The count of unanswered embargoes", "maxExports", maxExports),
      );
    }
    return held.map(({ promise }) => promise.dup());
  }

  /** False for a kind of Disembargo that belongs to a higher level. */
  handleDisembargo({ target, context }: Disembargo): boolean {
    if (context.which === "senderLoopback") {
      const capability = readTarget(this.peer, target);
      const address = addressOn(this.peer, innermost(capability));
      // Earlier calls were sent on as they arrived, so the echo is behind them all.
      const echo = { which: "receiverLoopback", receiverLoopback: context.senderLoopback } as const;
      if (address)
        this.peer.outbox.send({ which: "disembargo", disembargo: { target: address.target(), context: echo } });
      capability.release();
      if (!address) throw protocolError("the target of a Disembargo does not lead back to its sender");
    } else if (context.which === "receiverLoopback") {
      this.#lift(context.receiverLoopback as EmbargoId);
    } else {
      return false;
    }
    return true;
  }

  disconnect(error: RpcError): void {
    for (const { held } of new Set(this.#table.clear())) {
      // Earlier calls may be lost, so later ones must not run as if nothing had happened.
      for (const { promise, target } of held) {
        promise.reject(error);
        promise.release();
        target.release();
      }
    }
  }

  #lift(id: EmbargoId): void {
    const embargo = this.#table.get(id);
    if (!embargo) throw protocolError(`there is no embargo ${id}`);
    this.#table.delete(id);
    if (--embargo.echoesAwaited > 0) return;
    for (const { promise, target } of embargo.held) {
      promise.resolve(target);
      promise.release();
    }
  }
}
