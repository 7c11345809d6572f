import { ignore, innermost, subscribe, type Unsubscribe } from "../../capnp/capability/capability.js";
import type { Peer } from "../../capnp/rpc/peer.js";
import { addressOn } from "../../capnp/rpc/remote.js";
import { JsRpcTarget } from "../../generated/js-rpc.js";
import type { CallPromise } from "../../jsrpc/calls/call-promise.js";
import { OutgoingCall } from "../../jsrpc/calls/outgoing-call.js";
import type { Scope } from "../../jsrpc/context.js";
import { attempt } from "../../jsrpc/jsvalue/instances.js";
import { Binding } from "../../jsrpc/service/binding.js";
import { stubProxy } from "../../jsrpc/stubs/proxies.js";
import type { Callee } from "../../jsrpc/stubs/reference.js";
import { StubReference } from "../../jsrpc/stubs/stub.js";
import type { Awaited } from "./awaited.js";
import type { Greetings } from "./greeting.js";
import { PASSED, RELAY } from "./protocol.js";

/** A call of the feature's own, which no interceptor sees. */
function ownCall(callee: Callee, name: string, args?: unknown[]): CallPromise {
  return new OutgoingCall({ callee, path: [name], args, options: undefined });
}

/** Stands for the result of `call` in one more call, whose lane says when that has left. */
export function calleeOf(call: CallPromise, source: Callee["source"]): Callee {
  return { lane: undefined, source, route: () => call };
}

/** The relays of one end's peers, and when they can be used. */
export class Relays {
  /** A binding of each link, to ask for a relay on. */
  readonly #doors = new WeakMap<Scope, Binding>();
  readonly #open = new WeakMap<Peer, OpenRelay>();

  constructor(private readonly greetings: Greetings) {}

  note(callee: Callee): void {
    if (callee instanceof Binding) this.#doors.set(callee.destination.link.scope, callee);
  }

  /** The connection that new calls in `scope` take, if its peer has a relay. */
  peerOf(scope: Scope): Peer | undefined {
    const { peer } = scope.activity;
    const door = scope.root && this.greetings.has(peer) ? this.#doors.get(scope) : undefined;
    return door && attempt(() => door.destination.bootstrap()) ? peer : undefined;
  }

  /** Whether the relay in `scope` could get all of `awaited` without asking here. */
  canServe(scope: Scope, awaited: readonly Awaited[]): boolean {
    const peer = this.peerOf(scope);
    const isThere = ({ state, pipeline }: Awaited): boolean =>
      state === "fulfilled" || Boolean(pipeline && addressOn(peer as Peer, innermost(pipeline.$capability)));
    return peer !== undefined && awaited.every(isThere);
  }

  /** Resolves once `isReady`, which may change with any greeting, and with the state or the place of `awaited`. */
  async until(awaited: readonly Awaited[], isReady: () => boolean): Promise<void> {
    let wake = ignore;
    const stops: Unsubscribe[] = [subscribe(this.greetings.listeners, () => wake())];
    for (const { settled, pipeline } of awaited) {
      void settled.then(() => wake());
      if (pipeline) stops.push(pipeline.$capability.onResolved(() => wake()));
    }
    while (!isReady() && !awaited.some(({ state }) => state === "rejected")) {
      await new Promise<void>((resolve) => {
        wake = resolve;
      });
    }
    for (const stop of stops) stop();
    const failed = awaited.find(({ state }) => state === "rejected");
    if (failed) throw failed.outcome;
  }

  /** The way to `callee` through the relay in `scope`, which has one. `own` acquires its target. */
  detour(scope: Scope, callee: Callee, own: Callee): Detour {
    const peer = scope.activity.peer as Peer;
    const known = this.#open.get(peer);
    const route = own.route();
    const isBinding = callee instanceof Binding;
    const target = isBinding ? new JsRpcTarget(callee.destination.bootstrap().$capability.dup()) : route.acquire();
    // Only now, since a target that has failed throws, and nobody would close the relay.
    const relay = known?.users ? known : new OpenRelay(this.#doors.get(scope) as Binding);
    this.#open.set(peer, relay);
    return new Detour(
      relay,
      new StubReference(target, route.context, ""),
      isBinding,
      () => this.peerOf(scope) === peer,
    );
  }
}

/** A session that lasts while any detour leads through it. */
class OpenRelay {
  readonly call: CallPromise;
  users = 0;
  lastId = 0;

  constructor(door: Binding) {
    this.call = ownCall({ lane: undefined, startsSessions: true, route: () => door.route() }, RELAY, []);
  }
}

/** One target at a relay. */
export class Detour {
  readonly id: number;
  readonly call: CallPromise;

  /** Takes over `target`. */
  constructor(
    readonly relay: OpenRelay,
    target: StubReference,
    isBinding: boolean,
    private readonly checkCurrent: () => boolean,
  ) {
    relay.users++;
    this.id = ++relay.lastId;
    this.call = ownCall(calleeOf(relay.call, undefined), "open", [this.id, stubProxy(target), isBinding]);
    target.dispose();
  }

  /** False once new calls take another connection. */
  get isCurrent(): boolean {
    return this.checkCurrent();
  }

  /** Asks the relay to say when it has passed on the calls so far, and the one that is leaving by the given callee. */
  passed({ lane }: Callee): Promise<unknown> {
    return ownCall({ ...calleeOf(this.call, undefined), lane }, PASSED)
      .unobservedPromise()
      .catch(ignore);
  }

  close(): void {
    this.call.dispose();
    if (--this.relay.users === 0) this.relay.call.dispose();
  }
}
