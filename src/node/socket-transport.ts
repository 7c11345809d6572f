import type { Duplex } from "node:stream";
import { Inbox } from "../transport/inbox.js";
import type { Transport } from "../transport/transport.js";

/** Past this much unread or unwritten, the other side waits. */
const HIGH_WATER = 256 << 10;
/** How long a closing socket waits for the peer to close too. */
const LINGER_MS = 2000;

/** A transport over a socket whose handshake is done, or is being handled by whoever calls `read`. */
export class SocketTransport implements Transport {
  readonly #inbox = new Inbox();
  #closed = false;

  constructor(
    private readonly socket: Duplex,
    describeError: (error: Error) => Error = (error) => error,
  ) {
    socket.on("error", (error) => this.#inbox.end(describeError(error)));
    socket.on("end", () => this.#inbox.end());
    socket.on("close", () => this.#inbox.end());
  }

  /** Starts reading frames. `head` is what was read along with the handshake. */
  read(head: Uint8Array): this {
    const take = (chunk: Uint8Array): void => {
      if (this.#closed) return;
      this.#inbox.push(chunk);
      if (this.#inbox.queuedBytes > HIGH_WATER) this.socket.pause();
    };
    if (head.length > 0) take(head);
    this.socket.on("data", take).resume();
    return this;
  }

  send(chunk: Uint8Array): Promise<void> | undefined {
    const { socket } = this;
    if (!socket.writable) return undefined;
    if (socket.write(chunk) || socket.writableLength <= HIGH_WATER) return undefined;
    return new Promise((resolve) => {
      const done = (): void => {
        socket.off("drain", done).off("close", done);
        resolve();
      };
      socket.on("drain", done).on("close", done);
    });
  }

  receive(): Promise<Uint8Array | undefined> {
    if (this.#inbox.queuedBytes === 0 && this.socket.isPaused()) this.socket.resume();
    return this.#inbox.receive();
  }

  close(): void {
    const { socket } = this;
    this.#closed = true;
    this.#inbox.end();
    if (socket.destroyed) return;
    // Closing with unread input would reset the connection, and the peer could lose the replies just sent.
    socket.resume().end(() => (socket as { unref?(): void }).unref?.());
    const timer = setTimeout(() => socket.destroy(), LINGER_MS).unref();
    socket.once("close", () => clearTimeout(timer));
  }
}
