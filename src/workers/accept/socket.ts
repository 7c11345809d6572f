import { ignore } from "../../capnp/capability/capability.js";
import { overloaded } from "../../capnp/rpc/exception.js";
import type { Peer } from "../../capnp/rpc/peer.js";
import type { Unread } from "../../jsrpc/service/account.js";
import { LIGHT_BYTES } from "../../jsrpc/service/budget.js";
import { globalNamed } from "../../platform/globals.js";
import { microtask } from "../../platform/timers.js";
import type { Transport } from "../../transport/transport.js";
import { overWebSocket, type WebSocketLike } from "../../transport/web-socket.js";

type Pair = new () => Record<0 | 1, WebSocketLike & { accept(): void }>;

/** How much is sent between two requests for a receipt. */
const RECEIPT_BYTES = 1 << 20;
/** The same while none is awaited. Otherwise a light caller would in time pass for a heavy one. */
const FIRST_RECEIPT_BYTES = LIGHT_BYTES / 4;

/** A socket of workerd's, and the answer to an upgrade that leads to it. */
export function socketPair(): { socket: WebSocketLike & { accept(): void }; response: Response } {
  const { 0: client, 1: socket } = new (globalNamed<Pair>("WebSocketPair") as Pair)();
  return { socket, response: new Response(null, { status: 101, webSocket: client } as ResponseInit) };
}

/**
 * Has `serve` put a connection on a socket. workerd's sockets push back in neither direction, so this bounds what
 * waits in both. `onMessage` runs at the start of each message's event.
 */
export function serveSocket(server: WebSocketLike, serve: (transport: Transport) => Peer, onMessage: () => void): Peer {
  server.addEventListener("message", onMessage);
  const transport = overWebSocket(server);
  // A connection that there is no room for is told so before there are any.
  let receipts: Receipts | undefined;
  // Until the connection ends, its outbox counts what the socket holds. Nothing can make workerd drop that.
  const socket = { writableLength: 0, destroyed: false, destroy: ignore };
  for (const type of ["close", "error"] as const) server.addEventListener(type, () => (socket.destroyed = true));
  const watched: Transport & Unread = Object.assign(Object.create(transport), {
    socket,
    send(chunk: Uint8Array) {
      receipts?.sent(chunk.length);
      return transport.send(chunk);
    },
  });
  server.addEventListener("message", () => {
    refuseFlood(peer, transport.unreadBytes());
    watched.onUnread?.();
  });
  const peer = serve(watched);
  receipts = new Receipts(peer);
  const handOver = (): void => {
    socket.writableLength = receipts?.unconfirmed ?? 0;
    watched.onUnread?.();
  };
  peer.onBroken.add(() => microtask(handOver));
  if (peer.backpressure) peer.backpressure.maxStretch = 1;
  return peer;
}

/** Unread calls may take half of what running ones do. Then they are refused, and if that cannot help, the peer is. */
function refuseFlood(peer: Peer, unreadBytes: number): void {
  const { maxBufferedBytes, maxFrameBytes } = peer.limits;
  if (unreadBytes > maxBufferedBytes + maxFrameBytes) {
    peer.abort(overloaded("What waits to be read", "maxBufferedBytes", maxBufferedBytes));
  } else if (unreadBytes > maxBufferedBytes / 2) {
    peer.backpressure?.overflow();
  }
}

/**
 * Counts what the socket has taken as unsent, until the peer has answered something that was sent after it.
 * workerd does not say how much it still holds: `bufferedAmount` is missing, or stays 0.
 */
class Receipts {
  unconfirmed = 0;
  #unasked = 0;

  constructor(private readonly peer: Peer) {}

  sent(bytes: number): void {
    const { peer } = this;
    this.unconfirmed += bytes;
    if (peer.error) return;
    peer.outbox.unsentBytes += bytes;
    this.#unasked += bytes;
    const { maxUnsentBytes, maxFrameBytes } = peer.limits;
    const due = this.unconfirmed > this.#unasked ? RECEIPT_BYTES : FIRST_RECEIPT_BYTES;
    if (this.#unasked >= Math.min(due, maxUnsentBytes / 4)) this.#ask();
    // Past the limit only errors are sent, but a peer can cause those without end.
    if (peer.outbox.unsentBytes > maxUnsentBytes + 2 * maxFrameBytes) {
      throw overloaded("What waits for the peer to read it", "maxUnsentBytes", maxUnsentBytes);
    }
  }

  #ask(): void {
    const bytes = this.#unasked;
    this.#unasked = 0;
    this.peer.heartbeat.ping(() => {
      if (this.peer.error) return;
      this.peer.outbox.unsentBytes -= bytes;
      this.unconfirmed -= bytes;
    });
  }
}
