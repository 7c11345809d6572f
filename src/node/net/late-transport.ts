import { ignore } from "../../capnp/capability/capability.js";
import { nextTurn } from "../../platform/timers.js";
import type { DirectTransport } from "../../transport/transport.js";
import type { Opening } from "./opening.js";

/** Stands for a transport that is still being made. Its sender waits for the first chunk, which keeps the order. */
export class LateTransport implements DirectTransport {
  #inner: DirectTransport | undefined;
  readonly #made: Promise<DirectTransport>;

  constructor(
    made: Promise<DirectTransport>,
    private readonly opening: Opening,
  ) {
    this.#made = made.then((inner) => (this.#inner = inner));
  }

  send(chunk: Uint8Array): void | Promise<void> {
    return this.#inner ? this.#inner.send(chunk) : this.#made.then((inner) => inner.send(chunk));
  }

  sendBatched(chunk: Uint8Array, moreFollow: boolean): void | Promise<void> {
    return this.#inner ? this.#inner.sendBatched(chunk, moreFollow) : this.send(chunk);
  }

  nextTurn(): Promise<void> {
    return new Promise(nextTurn);
  }

  receive(): Promise<Uint8Array | undefined> {
    return this.#inner?.receive() ?? this.#made.then((inner) => inner.receive());
  }

  close(): void {
    this.opening.abort();
    this.#made.then((inner) => inner.close(), ignore);
  }
}
