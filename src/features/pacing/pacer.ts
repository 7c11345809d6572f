import { defer } from "../../capnp/capability/jobs.js";
import type { Peer } from "../../capnp/rpc/peer.js";
import type { Context } from "../../jsrpc/context.js";
import { guardAfter, now } from "../../platform/timers.js";

const FIRST_WINDOW = 24 << 10;
const MIN_WINDOW = 6 << 10;
const MAX_WINDOW = 16 << 20;
/** The frames around a smaller piece would take too much of a slow line. */
export const MIN_PIECE = 5 << 10;
/** What the frames around a piece take. */
const OVERHEAD = 256;
/** The round trip to aim for is the idle one times this, plus the time that a busy process takes to answer. */
const GAIN = 1.5;
const SLACK_MS = 7;
/** Round trips between two measurements of the idle one. The first may meet other traffic, so they start out close. */
const FIRST_ROUNDS = 2;
const ROUNDS_PER_PROBE = 48;
/** How much of the best rate is forgotten in a round trip. */
const FADING = 0.08;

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
  /** The best of late, in bytes a millisecond. */
  #rate = 0;
  #perProbe = FIRST_ROUNDS;
  /** At 0, the line is let run empty for a probe. */
  #untilProbe = FIRST_ROUNDS;
  readonly #waiting: (() => void)[] = [];

  constructor(private readonly peer: Peer) {}

  /** The most to send at once. It grows more slowly than the window, which lets the weaker of two directions catch up. */
  get piece(): number {
    return Math.max(MIN_PIECE, Math.ceil(20 * Math.sqrt(this.#window)));
  }

  get #isFull(): boolean {
    return !this.peer.error && this.#sent - this.#confirmed >= (this.#untilProbe > 0 ? this.#window : 0);
  }

  /** Runs `write`, which sends about `bytes`: now, or in its turn. */
  send<Result>(bytes: number, write: () => Result | Promise<Result>): Result | Promise<Result> {
    if (this.#waiting.length === 0 && !this.#isFull) return this.#send(bytes, write);
    return new Promise((resolve) => this.#waiting.push(() => resolve(this.#send(bytes, write))));
  }

  #send<Result>(bytes: number, write: () => Result): Result {
    this.#sent += bytes + OVERHEAD;
    const result = write();
    if (this.#sent - this.#asked >= Math.max(0.7 * MIN_PIECE, this.#window / 16)) this.#ask();
    return result;
  }

  #ask(answered = this.#resume): void {
    const [upTo, confirmed, sentAt] = [this.#sent, this.#confirmed, now()];
    this.#asked = upTo;
    this.peer.heartbeat.ping(() => {
      this.#adapt(upTo - confirmed, upTo - this.#confirmed, now() - sentAt);
      this.#confirmed = upTo;
      defer(answered, undefined);
    });
    // A WebSocket hands over only whole messages, so in one with later bytes the ping would wait for those.
    this.peer.outbox.endChunk();
  }

  /** `bytes` have arrived within `trip`, and no earlier receipt has shown the `fresh` ones of them. */
  #adapt(bytes: number, fresh: number, trip: number): void {
    this.#recentMs = Math.min(this.#recentMs, trip);
    this.#idleMs = Math.min(this.#idleMs, trip);
    const aim = GAIN * this.#idleMs + SLACK_MS;
    // With nothing waiting, a low rate is the sender's and not the line's.
    const isHeld = this.#waiting.length > 0;
    // Late receipts count for more. The line may have become slower; or longer, which only a probe can show.
    const rounds = isHeld ? Math.min(4, (fresh / this.#window) * (trip / aim) ** 2) : 0;
    this.#untilProbe -= rounds;
    this.#rate = Math.max(bytes / (trip + 0.01), this.#rate * (1 - FADING * rounds));
    // A line without a queue may have room for much more.
    const wanted = this.#rate * (trip < 1.1 * this.#idleMs ? 1.5 * aim : aim) + this.piece / 3;
    this.#window = Math.max(isHeld ? MIN_WINDOW : this.#window, Math.min(wanted, 2 * this.#window, MAX_WINDOW));
  }

  readonly #resume = (): void => {
    while (this.#waiting.length > 0 && !this.#isFull) this.#waiting.shift()?.();
    if (!this.#isFull || this.#confirmed < this.#asked) return;
    // The window may have shrunk below what has not been asked about.
    if (this.#confirmed < this.#sent) this.#ask();
    else this.#probe();
  };

  /** Measures the empty line. The ping gets a head start, so as to travel alone. */
  #probe(): void {
    this.#perProbe = Math.min(4 * this.#perProbe, ROUNDS_PER_PROBE);
    this.#idleMs = this.#recentMs;
    this.#recentMs = Infinity;
    const goOn = (): void => {
      this.#untilProbe = this.#perProbe;
      this.#resume();
    };
    this.#ask(goOn);
    guardAfter(5, goOn);
  }
}

const pacers = new WeakMap<Peer, Pacer>();

/** Undefined outside any connection. */
export function pacerOf({ scope }: Context): Pacer | undefined {
  const { peer } = scope.activity;
  if (peer && !pacers.has(peer)) pacers.set(peer, new Pacer(peer));
  return peer && pacers.get(peer);
}
