import { defer } from "../../capnp/capability/jobs.js";
import type { Peer } from "../../capnp/rpc/peer.js";
import type { Context } from "../../jsrpc/context.js";
import { now } from "../../platform/timers.js";

const FIRST_WINDOW = 24 << 10;
const MIN_WINDOW = 6 << 10;
const MAX_WINDOW = 16 << 20;
/** A piece is a third of the window, but no smaller than this: its frames would take too much of a slow line. */
export const MIN_PIECE = 3 << 10;
/** What the frames around a piece take. */
const OVERHEAD = 256;
/** The round trip to aim for is the idle one times this, plus the time that a busy process takes to answer. */
const GAIN = 1.75;
const SLACK_MS = 8;
/** Receipts between two measurements of the idle round trip. The first may include the dial, so the second comes soon. */
const FIRST_RECEIPTS = 12;
const RECEIPTS_PER_PROBE = 96;

/**
 * Keeps the bulk that one end sends on a connection from queueing on the line, where a small call would wait behind it.
 * Pings serve as receipts, since every peer answers one as it reads it, however slow its streams' readers are. The
 * window is what the line has delivered in the round trip that is aimed for.
 */
export class Pacer {
  /** What this end's streams have written, and their readers have not yet taken. */
  readonly unread = { bytes: 0 };
  #window = FIRST_WINDOW;
  /** Totals, in bytes. */
  #sent = 0;
  #asked = 0;
  #confirmed = 0;
  /** The shortest round trip since the last probe but one, and since the last. */
  #idleMs = Infinity;
  #recentMs = Infinity;
  /** At 0, the line is let run empty for a probe. */
  #untilProbe = FIRST_RECEIPTS;
  readonly #waiting: (() => void)[] = [];

  constructor(private readonly peer: Peer) {}

  /** The most to send at once. */
  get piece(): number {
    return Math.max(MIN_PIECE, Math.ceil(this.#window / 3));
  }

  get #isFull(): boolean {
    return !this.peer.error && this.#sent - this.#confirmed >= (this.#untilProbe > 0 ? this.#window : 1);
  }

  /** Runs `write`, which sends about `bytes`: now, or in its turn. */
  send<Result>(bytes: number, write: () => Result | Promise<Result>): Result | Promise<Result> {
    if (this.#waiting.length === 0 && !this.#isFull) return this.#send(bytes, write);
    return new Promise((resolve) => this.#waiting.push(() => resolve(this.#send(bytes, write))));
  }

  #send<Result>(bytes: number, write: () => Result): Result {
    const wantsReceipt = this.#sent + bytes + OVERHEAD - this.#asked >= this.#window / 4;
    if (this.#untilProbe <= 0) {
      this.#untilProbe = RECEIPTS_PER_PROBE;
      this.#idleMs = this.#recentMs;
      this.#recentMs = Infinity;
    }
    // Ahead of the bulk, a ping finds the line empty.
    if (this.#sent === this.#confirmed && 2 * bytes > MIN_PIECE && this.#recentMs === Infinity) this.#ask();
    this.#sent += bytes + OVERHEAD;
    const result = write();
    if (wantsReceipt) this.#ask();
    return result;
  }

  #ask(): void {
    const [upTo, confirmed, sentAt] = [this.#sent, this.#confirmed, now()];
    this.#asked = upTo;
    this.peer.heartbeat.ping(() => {
      const trip = now() - sentAt;
      this.#recentMs = Math.min(this.#recentMs, trip);
      // The smallest window makes no queue, so whatever delays it is not of our making.
      this.#idleMs = this.#window > MIN_WINDOW ? Math.min(this.#idleMs, trip) : trip;
      const wanted = ((upTo - confirmed) / (trip + 0.01)) * (GAIN * this.#idleMs + SLACK_MS);
      if (wanted > this.#window) this.#window = Math.min(wanted, 2 * this.#window, MAX_WINDOW);
      // With nothing waiting, a low rate is the sender's and not the line's.
      else if (this.#waiting.length > 0) this.#window = Math.max(MIN_WINDOW, (7 * this.#window + wanted) / 8);
      this.#confirmed = upTo;
      if (this.#waiting.length > 0) this.#untilProbe--;
      defer(this.#resume, undefined);
    });
  }

  readonly #resume = (): void => {
    while (this.#waiting.length > 0 && !this.#isFull) this.#waiting.shift()?.();
    // The window may have shrunk below what has not been asked about.
    if (this.#isFull && this.#confirmed === this.#asked) this.#ask();
  };
}

const pacers = new WeakMap<Peer, Pacer>();

/** Undefined outside any connection. */
export function pacerOf({ scope }: Context): Pacer | undefined {
  const { peer } = scope.activity;
  if (peer && !pacers.has(peer)) pacers.set(peer, new Pacer(peer));
  return peer && pacers.get(peer);
}
