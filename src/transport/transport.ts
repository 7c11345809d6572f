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
  /**
   * @internal Like `send`, and recycles the chunk once it has left. Having this also says that received chunks are the
   * receiver's alone. A wrapper that looks at chunks must not pass it on.
   */
  sendAndRecycle?(chunk: Uint8Array): void | Promise<void>;
}
