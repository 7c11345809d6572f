import type { Socket } from "node:net";
import { ignore } from "../../capnp/capability/capability.js";
import type { Unread } from "../../jsrpc/service/account.js";
import { endOfTick, nextTurn } from "../../platform/timers.js";
import type { Closure, DirectTransport } from "../../transport/transport.js";
import type { WebSocketTransport } from "../../transport/web-socket.js";

/** A WebSocket of the `ws` package that no other code has. */
export interface OwnWebSocket {
  readonly transport: WebSocketTransport;
  /** The socket beneath, if that is known. */
  readonly socket: Socket | undefined;
}

/** Gives a WebSocket the savings of a plain socket: shared writes, and replies that leave early. */
export class DirectWebSocket implements DirectTransport, Unread {
  #own: OwnWebSocket | undefined;
  readonly #made: Promise<OwnWebSocket>;
  /** Set at a server. */
  declare unreadBytes?: () => number;
  declare onUnread?: () => void;

  /** It takes chunks at once, also while the WebSocket is still being made. */
  constructor(own: OwnWebSocket | Promise<OwnWebSocket>) {
    if ("transport" in own) this.#own = own;
    this.#made = Promise.resolve(own).then((made) => {
      this.#own = made;
      return made;
    });
  }

  get socket(): Socket | undefined {
    return this.#own?.socket;
  }

  quietPing(): void {
    this.#own?.transport.quietPing?.();
  }

  get closure(): Closure | undefined {
    return this.#own?.transport.closure;
  }

  send(chunk: Uint8Array): void | Promise<void> {
    if (this.#own) return this.#own.transport.send(chunk);
    return this.#made.then(({ transport }) => transport.send(chunk));
  }

  sendBatched(chunk: Uint8Array, moreFollow: boolean): void | Promise<void> {
    const socket = moreFollow ? this.socket : undefined;
    if (socket && !socket.writableCorked) {
      socket.cork();
      endOfTick(() => socket.uncork());
    }
    return this.send(chunk);
  }

  nextTurn(): Promise<void> {
    return new Promise(nextTurn);
  }

  receive(): Promise<Uint8Array | undefined> {
    return this.#own?.transport.receive() ?? this.#made.then(({ transport }) => transport.receive());
  }

  close(): void {
    if (this.#own) this.#own.transport.close();
    else this.#made.then(({ transport }) => transport.close(), ignore);
  }
}
