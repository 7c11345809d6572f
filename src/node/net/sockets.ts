import type { Socket } from "node:net";
import { after, type Cancel } from "../../platform/timers.js";
import { closeGently } from "./socket-transport.js";

/** How long a peer that is owed nothing gets to close its own half. */
const GRACE_MS = 100;
/** A WebSocket's closing frame, which is not worth waiting for. */
const GOODBYE_BYTES = 4;

/** The sockets that a server must see closed. */
export class Sockets {
  readonly #open = new Set<Socket>();
  /** Those that have made a request. The rest are silent, or lie beneath TLS. */
  readonly #speaking = new WeakSet<Socket>();
  readonly #placed = new Set<Socket>();

  readonly add = (socket: Socket): void => {
    if (socket.closed || this.#open.has(socket)) return;
    this.#open.add(socket);
    socket.once("close", () => this.#open.delete(socket));
  };

  addSpeaking(socket: Socket): void {
    this.add(socket);
    this.#speaking.add(socket);
  }

  /** Whether the socket has one of `count` places, which it keeps until it closes. */
  hasPlaceFor(socket: Socket, count: number): boolean {
    if (this.#placed.has(socket)) return true;
    if (this.#placed.size >= count) return false;
    if (!socket.closed) this.#placed.add(socket.once("close", () => this.#placed.delete(socket)));
    return true;
  }

  /** Gives the function that closes them all. Those that send anything from now on get up to `timeoutMs` for it. */
  prepareClose(): (timeoutMs: number) => Promise<void> {
    const sent = new Map([...this.#open].map((socket) => [socket, socket.bytesWritten - socket.writableLength]));
    return async (timeoutMs) => {
      const speaking = [...this.#open].filter((socket) => this.#speaking.has(socket));
      const owed = speaking.filter((socket) => socket.bytesWritten - (sent.get(socket) ?? 0) > GOODBYE_BYTES);
      for (const socket of speaking) if (!socket.writableEnded) closeGently(socket);
      await Promise.all([closed(owed, timeoutMs), closed(speaking, GRACE_MS)]);
      const rest = [...this.#open];
      for (const socket of rest) socket.destroy();
      await closed(rest, Infinity);
    };
  }
}

async function closed(sockets: Socket[], timeoutMs: number): Promise<void> {
  let cancel: Cancel | undefined;
  const each = sockets.map((socket) => new Promise((resolve) => socket.once("close", resolve)));
  await new Promise<void>((resolve) => {
    // Also what keeps the process alive meanwhile: a closing socket does not.
    cancel = after(timeoutMs, resolve);
    void Promise.all(each).then(() => resolve());
  });
  cancel?.();
}
