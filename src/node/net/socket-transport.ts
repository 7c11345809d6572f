import type { Socket } from "node:net";
import { endOfTick, guardAfter, nextTurn } from "../../platform/timers.js";
import { Inbox } from "../../transport/inbox.js";
import type { DirectTransport } from "../../transport/transport.js";
import { FULL_CHUNK, readDirectly } from "./direct-reads.js";

/** Past this much unread or unwritten, the other side waits. */
const HIGH_WATER = 256 << 10;
/** Few enough that a stream's sender hears of progress well before its window is used up. */
const READS_PER_WRITE = 4;
/** How long a closing socket waits while nothing moves, and how long in all. */
const LINGER_MS = 2000;
const MAX_LINGER_MS = 30_000;

/** Closes after what was written. Closing with unread input would reset the connection, and could lose that. */
export function closeGently(socket: Socket): void {
  if (socket.destroyed) return;
  const destroy = (): void => void socket.destroy();
  socket.once("close", guardAfter(MAX_LINGER_MS, destroy)).setTimeout(LINGER_MS, destroy);
  socket.resume().end(() => socket.unref());
}

/** Closes so that the peer cannot take it for the end of what was sent. */
export function cutOff(socket: Socket): void {
  // Under TLS it is the socket beneath that can be reset.
  const beneath = (socket as { _parent?: Socket | null })._parent ?? socket;
  try {
    beneath.resetAndDestroy();
  } catch {
    // A Unix socket has no reset.
  }
  socket.destroy();
}

/** For a socket without pings of ours: the system finds out when its peer has vanished. */
export function keepAlive(socket: Socket, silenceTimeoutMs: number): Socket {
  // Linux takes no longer wait.
  return socket.setKeepAlive(silenceTimeoutMs < Infinity, Math.min(silenceTimeoutMs, 32_767_000));
}

/** A transport over a socket whose handshake is done, or is being handled by whoever calls `read`. */
export class SocketTransport implements DirectTransport {
  readonly #inbox = new Inbox();
  #closed = false;
  /** In a row. After a full read, more is almost surely waiting. */
  #fullReads = 0;
  #drained: Promise<void> | undefined;

  constructor(
    readonly socket: Socket,
    describeError: (error: Error) => Error = (error) => error,
  ) {
    socket.on("error", (error) => this.#inbox.end(describeError(error)));
    socket.on("close", () => this.#inbox.end());
  }

  /**
   * Starts reading frames. `head` is what was read along with the handshake. Small chunks share Node's pool with the
   * whole process, so turn `pooled` off where the application gets views of them.
   */
  read(head: Uint8Array, pooled = true): this {
    const take = (chunk: Uint8Array): void => {
      if (this.#closed) return;
      this.#fullReads = chunk.length < FULL_CHUNK ? 0 : this.#fullReads + 1;
      if (this.#fullReads % READS_PER_WRITE === 0) this.socket.uncork();
      this.#inbox.push(chunk);
      if (this.#inbox.queuedBytes > HIGH_WATER) this.socket.pause();
    };
    if (head.length > 0) take(head);
    const goDirect = (): void => {
      if (this.socket.readableLength > 0) return;
      this.socket.off("data", goDirect);
      // Another listener would hear nothing more.
      if (this.socket.listenerCount("data") === 1) readDirectly(this.socket, pooled, take);
    };
    this.socket
      .on("data", take)
      .on("data", goDirect)
      .on("end", () => this.#inbox.end())
      .resume();
    if (this.socket.readableEnded || this.socket.destroyed) this.#inbox.end();
    return this;
  }

  sendBatched(chunk: Uint8Array, moreFollow: boolean): Promise<void> | undefined {
    const { socket } = this;
    // A system call costs more than a call: one serves all chunks of a tick, or the replies to several reads.
    if ((moreFollow || this.#fullReads > 0) && !socket.writableCorked) {
      socket.cork();
      (this.#fullReads > 0 ? nextTurn : endOfTick)(() => socket.uncork());
    }
    return this.send(chunk);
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

  nextTurn(): Promise<void> {
    return new Promise(nextTurn);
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
