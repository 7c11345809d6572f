import type { Disembargo, MessageTarget } from "../../generated/rpc.js";
import { type Capability, innermost } from "../capability/capability.js";
import type { RpcError } from "../capability/error.js";
import { defer } from "../capability/jobs.js";
import { PromiseCapability } from "../capability/promise.js";
import { readTarget } from "./descriptors.js";
import { overloaded, protocolError } from "./exception.js";
import { type EmbargoId, IdTable } from "./ids.js";
import type { Peer } from "./peer.js";
import { addressOn, type RemoteCapability } from "./remote.js";

/** The embargo owns a count of both. */
interface Held {
  readonly promise: PromiseCapability;
  target: Capability;
}

interface Embargo {
  echoesAwaited: number;
  readonly held: readonly Held[];
}

/**
 * When a promise on the peer resolves to something of ours, calls made earlier are still on their way there and
 * back. New calls would overtake them, so they wait until a Disembargo has made the same trip.
 */
export class Embargoes {
  readonly #table = new IdTable<EmbargoId, { embargo: Embargo; called: Held | undefined }>();

  constructor(private readonly peer: Peer) {}

  /**
   * Takes over `targets`, and hands over promises that resolve to them, in order, once `addresses` have drained.
   * `called` says which target each address leads to.
   */
  hold(addresses: readonly RemoteCapability[], targets: readonly Capability[], called = targets): Capability[] {
    const held = targets.map((target) => ({ promise: new PromiseCapability(), target }));
    const embargo: Embargo = { echoesAwaited: addresses.length, held };
    const heldFor = new Map(held.map((entry) => [entry.target, entry]));
    for (const [index, address] of addresses.entries()) {
      const context = { which: "senderLoopback", senderLoopback: this.#table.nextId } as const;
      this.#table.add({ embargo, called: heldFor.get(called[index]) });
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
      this.#lift(context.receiverLoopback as EmbargoId, target);
    } else {
      return false;
    }
    return true;
  }

  disconnect(error: RpcError): void {
    for (const { held } of new Set(this.#table.clear().map(({ embargo }) => embargo))) {
      // Earlier calls may be lost, so later ones must not run as if nothing had happened.
      for (const { promise, target } of held) {
        promise.reject(error);
        promise.release();
        target.release();
      }
    }
  }

  /**
   * The calls that came round took the route that the echo names. If that is pinned to a promise of the peer's which
   * has since resolved, they are behind that promise's own Disembargo, so later calls must keep to the same route.
   */
  #keepRoute(held: Held, target: MessageTarget | undefined): void {
    const { peer } = this;
    let route = readTarget(peer, target);
    if (addressOn(peer, route) === route && addressOn(peer, innermost(held.target)) !== route) {
      [route, held.target] = [held.target, route];
    }
    route.release();
  }

  #lift(id: EmbargoId, route: MessageTarget | undefined): void {
    const entry = this.#table.get(id);
    if (!entry) throw protocolError(`there is no embargo ${id}`);
    const { embargo, called } = entry;
    if (called) this.#keepRoute(called, route);
    this.#table.delete(id);
    if (--embargo.echoesAwaited > 0) return;
    for (const { promise, target } of embargo.held) {
      promise.resolve(target);
      promise.release();
    }
  }
}
