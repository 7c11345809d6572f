import { overloaded } from "../../capnp/rpc/exception.js";
import type { Peer } from "../../capnp/rpc/peer.js";
import type { Unread } from "../../jsrpc/service/account.js";
import { globalNamed } from "../../platform/globals.js";
import type { Transport } from "../../transport/transport.js";
import { overWebSocket, type WebSocketLike } from "../../transport/web-socket.js";

type Pair = new () => Record<0 | 1, WebSocketLike & { accept(): void }>;

/** How much is sent between two requests for a receipt. */
const RECEIPT_BYTES = 1 << 20;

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
  const watched: Transport & Unread = Object.assign(Object.create(transport), {
    send(chunk: Uint8Array) {
      receipts.sent(chunk.length);
      return transport.send(chunk);
    },
  });
  server.addEventListener("message", () => {
    refuseFlood(peer, transport.unreadBytes());
    watched.onUnread?.();
  });
  const peer = serve(watched);
  const receipts = new Receipts(peer);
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
  #unasked = 0;

  constructor(private readonly peer: Peer) {}

  sent(bytes: number): void {
    const { peer } = this;
    if (peer.error) return;
    peer.outbox.unsentBytes += bytes;
    this.#unasked += bytes;
    const { maxUnsentBytes, maxFrameBytes } = peer.limits;
    if (this.#unasked >= Math.min(RECEIPT_BYTES, maxUnsentBytes / 4)) this.#ask();
    // Past the limit only errors are sent, but a peer can cause those without end.
    if (peer.outbox.unsentBytes > maxUnsentBytes + 2 * maxFrameBytes) {
      throw overloaded("What waits for the peer to read it", "maxUnsentBytes", maxUnsentBytes);
    }
  }

  #ask(): void {
    const bytes = this.#unasked;
    this.#unasked = 0;
    this.peer.heartbeat.ping(() => {
      this.peer.outbox.unsentBytes -= bytes;
    });
  }
}
