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
}

/** A transport that leads straight to the operating system: no other code sees its chunks, in either direction. */
export interface DirectTransport extends Transport {
  /** Like `send`, and recycles the chunk once it has left. */
  sendAndRecycle(chunk: Uint8Array, moreFollow: boolean): void | Promise<void>;
  /** Resolves when what has been sent so far is on its way, and other connections have had their turn. */
  nextTurn(): Promise<void>;
}

export function isDirect(transport: Transport): transport is DirectTransport {
  return "sendAndRecycle" in transport;
}

export function checkTransport(transport: Transport): void {
  if (![transport?.send, transport?.receive, transport?.close].every((method) => typeof method === "function")) {
    throw new TypeError(
      "A transport has send(), receive() and close(). Wrap a WebSocket, port or streams in one first.",
    );
  }
}
