import type { Socket } from "node:net";
import { Inbox } from "../transport/inbox.js";
import type { Transport } from "../transport/transport.js";

/** Past this much unread or unwritten, the other side waits. */
const HIGH_WATER = 256 << 10;
/** How long a closing socket waits while nothing moves, and how long in all. */
const LINGER_MS = 2000;
const MAX_LINGER_MS = 30_000;

/** Closes after what was written. Closing with unread input would reset the connection, and could lose that. */
export function closeGently(socket: Socket): void {
  if (socket.destroyed) return;
  const destroy = (): void => void socket.destroy();
  const timer = setTimeout(destroy, MAX_LINGER_MS).unref();
  socket.once("close", () => clearTimeout(timer)).setTimeout(LINGER_MS, destroy);
  socket.resume().end(() => socket.unref());
}

/** A transport over a socket whose handshake is done, or is being handled by whoever calls `read`. */
export class SocketTransport implements Transport {
  readonly #inbox = new Inbox();
  #closed = false;
  #drained: Promise<void> | undefined = undefined;

  constructor(
    private readonly socket: Socket,
    describeError: (error: Error) => Error = (error) => error,
  ) {
    socket.on("error", (error) => this.#inbox.end(describeError(error)));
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
    this.socket
      .on("data", take)
      .on("end", () => this.#inbox.end())
      .resume();
    if (this.socket.readableEnded || this.socket.destroyed) this.#inbox.end();
    return this;
  }

  send(chunk: Uint8Array): Promise<void> | undefined {
    const { socket } = this;
    if (!socket.writable) return undefined;
    if (socket.write(chunk) || socket.writableLength <= HIGH_WATER) return undefined;
    this.#drained ??= new Promise((resolve) => {
      const done = (): void => {
        socket.off("drain", done).off("close", done);
        this.#drained = undefined;
        resolve();
      };
      socket.on("drain", done).on("close", done);
    });
    return this.#drained;
  }

  receive(): Promise<Uint8Array | undefined> {
    if (this.#inbox.queuedBytes === 0 && this.socket.isPaused()) this.socket.resume();
    return this.#inbox.receive();
  }

  close(): void {
    this.#closed = true;
    this.#inbox.end();
    closeGently(this.socket);
  }
}
