import { type Capability, subscribe, type Unsubscribe } from "../../capnp/capability/capability.js";
import { lasting, RpcError, toRpcError } from "../../capnp/capability/error.js";
import { defer } from "../../capnp/capability/jobs.js";
import { Peer } from "../../capnp/rpc/peer.js";
import { inNewContext } from "../../platform/async-context.js";
import { guardAfter } from "../../platform/timers.js";
import type { Transport } from "../../transport/transport.js";
import { Scope } from "../context.js";
import type { Settings } from "../feature.js";
import type { BrokenListener } from "../stubs/reference.js";
import { emptyTarget } from "../stubs/target-server.js";

/** Opens a transport, which must take chunks at once. Throwing fails the call that needed it. */
export type Dial = () => Transport;

export const CLOSING = "The server is closing.";
export const USED_AFTER_DISPOSAL = "This binding was used after being disposed. Connect again.";
export const CLOSED_BY_DISPOSAL = "The binding was disposed, which closed its connection.";

/** One end of a connection that speaks workerd's protocol. It takes over `bootstrap`. */
export function openPeer(transport: Transport, settings: Settings, bootstrap?: Capability): Peer {
  const { limits, steps } = settings;
  const nullTarget = emptyTarget(settings).$capability;
  const peer = new Peer(transport, limits, bootstrap, {
    nullTarget,
    streamMethods: steps.streamMethods,
    Backpressure: steps.Backpressure,
  });
  steps.opened?.(peer);
  return peer;
}

/** A caller's connection: made on first use, and made again on the first use after a break. Nothing is replayed. */
export class Link {
  readonly scope = new Scope();
  /** The connection that new calls take, and any to a closing server that are still finishing, each with its root. */
  readonly peers = new Map<Peer, Capability>();
  /** One for each question that, like the bootstrap, is no sign of a leak. */
  declare readonly lookUps?: ReadonlySet<object>;
  /** Why the last connection ended. */
  #error: RpcError | undefined;
  #closed = false;
  readonly #onBroken = new Set<(error: Error) => void>();

  /** Without `dial` it has one connection, which is given to `connect`. */
  constructor(
    private readonly dial: Dial | undefined,
    readonly settings: Settings,
  ) {}

  /** The peer's bootstrap capability, borrowed. It is another object for each connection. */
  root(): Capability {
    if (this.#closed) throw new Error(USED_AFTER_DISPOSAL);
    return this.scope.root ?? this.connect(this.#dial());
  }

  /** Hears why an event on `root` failed. A closing server may drain for long, so later calls dial again. */
  failed(root: Capability, error: RpcError): void {
    if (error.type === "disconnected" && error.message === CLOSING) this.#leave(root);
  }

  /** Tells `listener` of every break, until it is unsubscribed; also of one that is past, if that was for good. */
  onBroken(listener: BrokenListener): Unsubscribe {
    const { reasons, warn } = this.settings;
    const tell = (error: Error): void => listener(error, warn);
    if (this.#error && !this.dial && !this.#closed) defer(tell, reasons.fromException(this.#error));
    return subscribe(this.#onBroken, tell);
  }

  /** Calls in flight reject, and every stub that came over the connection breaks. */
  close(): void {
    this.#closed = true;
    this.#onBroken.clear();
    for (const peer of this.peers.keys())
      peer.disconnect(toRpcError(lasting(new Error(CLOSED_BY_DISPOSAL)), "disconnected"));
  }

  describe(): string {
    return this.#closed ? "disposed" : this.scope.root ? "connected" : "not connected";
  }

  #leave(root: Capability): void {
    if (this.scope.root === root) this.scope.root = undefined;
  }

  #dial(): Transport {
    try {
      if (this.dial) return this.dial();
      const { message = CLOSING, cause } = this.#error ?? {};
      const { code, reason } = Object(cause);
      const advice = "To dial again, give connectOver a function that opens one.";
      throw lasting(
        Object.assign(new Error(`The transport has closed. ${message} ${advice}`, { cause }), { code, reason }),
      );
    } catch (thrown) {
      throw this.settings.reasons.fromException(toRpcError(thrown, "disconnected"));
    }
  }

  connect(transport: Transport): Capability {
    this.scope.address = (transport as { url?: string }).url ?? this.scope.address;
    // Its reading and its timers would otherwise keep the async context of whichever request came first.
    const peer = inNewContext(() => openPeer(transport, this.settings));
    const root = peer.questions.bootstrap();
    const { handshakeTimeoutMs } = this.settings.limits;
    const tooSlow = `The connection did not open within limits.handshakeTimeoutMs (${handshakeTimeoutMs}).`;
    const giveUp = () => transport.isOpening && peer.disconnect(new RpcError("disconnected", tooSlow));
    const stopWaiting = transport.isOpening && guardAfter(handshakeTimeoutMs, giveUp);
    this.peers.set(peer, root);
    this.scope.root = root;
    this.scope.activity.peer = peer;
    peer.onBroken.add((error) => {
      if (stopWaiting) stopWaiting();
      this.#error = error;
      this.peers.delete(peer);
      this.#leave(root);
      root.release();
      for (const listener of this.#onBroken) defer(listener, this.settings.reasons.fromException(error));
    });
    return root;
  }
}
