/** Turns chunks that are pushed, as by events, into a transport's `receive`. */
export class Inbox {
  /** Bytes that nobody has asked for yet. A source that can pause should, while this is large. */
  queuedBytes = 0;
  /** A queue as two stacks, since `shift` copies all of a long array. */
  #newer: Uint8Array[] = [];
  #older: Uint8Array[] = [];
  #ending: { error?: unknown } | undefined;
  #waiting: { resolve(chunk: Uint8Array | undefined): void; reject(error: unknown): void } | undefined;

  push(chunk: Uint8Array): void {
    if (this.#ending) return;
    this.#newer.push(chunk);
    this.queuedBytes += chunk.length;
    this.#deliver();
  }

  /** After the queued chunks, `receive` gives undefined, or rejects with `error`. Only the first ending counts. */
  end(error?: unknown): void {
    this.#ending ??= { error };
    this.#deliver();
  }

  receive(): Promise<Uint8Array | undefined> {
    return new Promise((resolve, reject) => {
      this.#waiting = { resolve, reject };
      this.#deliver();
    });
  }

  #deliver(): void {
    const waiting = this.#waiting;
    if (!waiting) return;
    if (this.#older.length === 0 && this.#newer.length > 1) this.#older = this.#newer.splice(0).reverse();
    const chunk = this.#older.pop() ?? this.#newer.pop();
    if (!chunk && !this.#ending) return;
    this.#waiting = undefined;
    this.queuedBytes -= chunk?.length ?? 0;
    if (chunk || this.#ending?.error === undefined) waiting.resolve(chunk);
    else waiting.reject(this.#ending.error);
  }
}
