import { lasting } from "../capnp/capability/error.js";

/** An ordered, reliable channel of bytes. Chunk boundaries carry no meaning. */
export interface Transport {
  /**
   * Sends a chunk. Return a promise to get no more until it settles.
   * The chunk is never changed afterwards, but it is a view: send its bytes, never its `buffer`.
   */
  send(chunk: Uint8Array): void | Promise<void>;
  /**
   * The next chunk, which must not be changed afterwards, or undefined once the peer has closed.
   * Only one `receive` is pending at a time.
   */
  receive(): Promise<Uint8Array | undefined>;
  /** Delivers what was sent, then closes. Called once, however the connection ends. */
  close(): void;
  /** @internal Set while it is connecting, which `handshakeTimeoutMs` bounds. */
  readonly isOpening?: boolean | undefined;
  /** @internal Pings a peer that has offered `QUIET_PINGS`. Its answer arrives as an empty chunk. */
  quietPing?(): void;
  /** @internal How the peer closed it, once it has done so in good order. */
  readonly closure?: Closure | undefined;
}

/** What a WebSocket was closed with. */
export interface Closure {
  readonly code: number;
  readonly reason: string;
}

/** A transport that leads straight to the operating system, where each write has a cost. */
export interface DirectTransport extends Transport {
  /** Like `send`. With `moreFollow`, it may wait for those and write them together. */
  sendBatched(chunk: Uint8Array, moreFollow: boolean): void | Promise<void>;
  /** Resolves when what has been sent so far is on its way, and other connections have had their turn. */
  nextTurn(): Promise<void>;
}

export function isDirect(transport: Transport): transport is DirectTransport {
  return "sendBatched" in transport;
}

export function checkTransport(transport: Transport): Transport {
  if (![transport?.send, transport?.receive, transport?.close].every((method) => typeof method === "function")) {
    const message = "A transport has send(), receive() and close(). Wrap a WebSocket, port or streams in one first.";
    throw lasting(new TypeError(message));
  }
  return transport;
}
