import { Message } from "../../generated/rpc.js";
import { endOfTick, microtask } from "../../platform/timers.js";
import { isDirect, type Transport } from "../../transport/transport.js";
import { ignore } from "../capability/capability.js";
import { Builder } from "../wire/builder.js";

/** Runs this long are sent as they lie; shorter ones are joined into one write. */
const LONG_RUN = 16 << 10;
/** Shared by all connections, so that an idle one holds no buffer. Building a frame runs no application code. */
const builder = new Builder(64 << 10, LONG_RUN);
/** The most in one `send`, so that a slow link shows progress and no WebSocket message is too large. */
const MAX_CHUNK = 1 << 20;

interface OutboxEvents {
  /** Whether a running call may yet reply in this tick. */
  expectsMore(): boolean | undefined;
  beforeFlush(): void;
  /** The transport has taken a chunk; `waited` says that it had to wait for the peer to read. */
  sent(bytes: number, waited: boolean): void;
  failed(thrown: unknown): void;
}

interface Run {
  readonly bytes: Uint8Array;
  readonly start: number;
  end: number;
}

/** Queues frames, and gives the transport those of one tick together. */
export class Outbox {
  unsentBytes = 0;
  /** Roughly, the part of `unsentBytes` that the peer caused. Calls are left out: reading less would not slow them. */
  unsentReplyBytes = 0;
  /** Whether the transport has asked for a pause. */
  congested = false;
  /** Frames of this tick, as runs of neighbours in the builder's slabs. */
  #runs: Run[] = [];
  #chunks: Uint8Array[] = [];
  /** How many of this tick. */
  #frames = 0;
  #scheduled = false;
  #closed = false;

  constructor(
    private readonly transport: Transport,
    private readonly events: OutboxEvents,
  ) {}

  send(message: Message.Init): void {
    if (this.#closed) return;
    builder.frame(Message, message);
    const { bytes, start, length, tail } = builder;
    builder.trim();
    const last = this.#runs.length > 0 ? this.#runs[this.#runs.length - 1] : undefined;
    if (last?.bytes === bytes && last.end === start) last.end += length;
    else this.#runs.push({ bytes, start, end: start + length });
    if (tail) this.#runs.push({ bytes: tail, start: 0, end: tail.length });
    const frameBytes = length + (tail?.length ?? 0);
    this.unsentBytes += frameBytes;
    if (message.which !== "call") this.unsentReplyBytes += frameBytes;
    this.#frames++;
    this.flushSoon();
  }

  flushSoon(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    microtask(this.#afterCause);
  }

  /** Hands over all that is queued, congested or not, and closes the transport. */
  close(): void {
    this.#closed = true;
    this.endChunk();
    for (const chunk of this.#chunks.splice(0)) void quietly(() => this.transport.send(chunk));
    this.unsentBytes = this.unsentReplyBytes = 0;
    void quietly(() => this.transport.close());
  }

  /** What caused the frame may have set off microtasks that send more. They go first. */
  readonly #afterCause = (): void => microtask(this.#flushAtEndOfTick);

  /** So that the replies of async methods join the write. A lone frame does not wait: that costs 5% of a round trip. */
  readonly #flushAtEndOfTick = (): void => {
    if (this.#frames === 1 && isDirect(this.transport) && !this.events.expectsMore()) this.#flush();
    else endOfTick(this.#flush);
  };

  readonly #flush = (): void => {
    this.events.beforeFlush();
    this.#scheduled = false;
    this.#frames = 0;
    this.endChunk();
    if (!this.congested) this.#write();
  };

  /** Later frames go in another chunk. */
  endChunk(): void {
    const runs = this.#runs;
    // The usual case. Emptying the array would drop its storage, and the next frame would have to make that again.
    if (runs.length === 1 && !this.congested && runs[0].end - runs[0].start <= MAX_CHUNK) {
      const { bytes, start, end } = runs.pop() as Run;
      this.#chunks.push(bytes.subarray(start, end));
      return;
    }
    this.#runs = [];
    let short: Uint8Array[] = [];
    let shortBytes = 0;
    for (const { bytes, start, end } of runs) {
      const isLong = end - start >= LONG_RUN;
      if (isLong || shortBytes + end - start > MAX_CHUNK) {
        this.#join(short);
        short = [];
        shortBytes = 0;
      }
      if (isLong) {
        for (let at = start; at < end; at += MAX_CHUNK)
          this.#chunks.push(bytes.subarray(at, Math.min(end, at + MAX_CHUNK)));
      } else {
        short.push(bytes.subarray(start, end));
        shortBytes += end - start;
      }
    }
    this.#join(short);
  }

  #join(short: readonly Uint8Array[]): void {
    // A short run that has to wait is copied too, or it would keep a whole slab alive.
    if (short.length > 0) this.#chunks.push(short.length === 1 && !this.congested ? short[0] : concat(short));
  }

  #write(): void {
    const { transport } = this;
    try {
      for (let chunk = this.#chunks.shift(); chunk; chunk = this.#chunks.shift()) {
        const more = this.#chunks.length > 0;
        const pause = isDirect(transport) ? transport.sendBatched(chunk, more) : transport.send(chunk);
        if (pause) {
          void this.#writeAfter(pause, chunk.length);
          return;
        }
        this.#sent(chunk.length, false);
      }
    } catch (thrown) {
      this.events.failed(thrown);
    }
  }

  async #writeAfter(pause: Promise<void>, length: number): Promise<void> {
    this.congested = true;
    try {
      await pause;
    } catch (thrown) {
      this.events.failed(thrown);
      return;
    }
    this.congested = false;
    this.#sent(length, true);
    this.#write();
  }

  #sent(length: number, waited: boolean): void {
    this.unsentBytes -= length;
    this.unsentReplyBytes = Math.max(0, this.unsentReplyBytes - length);
    this.events.sent(length, waited);
  }
}

/** For when the connection has already ended, with an error of its own. */
function quietly(action: () => unknown): Promise<unknown> {
  return new Promise((resolve) => resolve(action())).catch(ignore);
}

function concat(parts: readonly Uint8Array[]): Uint8Array {
  const whole = new Uint8Array(parts.reduce((length, part) => length + part.length, 0));
  let at = 0;
  for (const part of parts) {
    whole.set(part, at);
    at += part.length;
  }
  return whole;
}
