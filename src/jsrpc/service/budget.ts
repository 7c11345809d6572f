import type { Limits } from "../../options/limits.js";
import { isWorkerd } from "../../platform/globals.js";
import { now } from "../../platform/timers.js";

/** A connection that holds no more than this is served however much the others hold, from a reserve. */
export const LIGHT_BYTES = 64 << 10;
const RESERVE = 1 / 5;
/** Any other may hold this many times what is left. So the heaviest meet the limit first, and leave room. */
const GREED = 4;
const SWEEP_MS = 1000;

/** One connection's part of a budget. */
export interface Share {
  bytes: number;
  /** workerd can end a request without a word. So a share lapses at this time, unless it is renewed. */
  until: number;
}

/** The memory that the connections of one server hold together. Each of them asks what it may have. */
export class Budget {
  #total = 0;
  #sweptAt = 0;
  readonly #shares = new Set<Share>();

  /** In workerd all servers have the same, since they have the same 128 MB. It holds nothing of a request but numbers. */
  static readonly #ofIsolate = new Budget();

  static forServer(): Budget {
    return isWorkerd ? Budget.#ofIsolate : new Budget();
  }

  set(share: Share, bytes: number): void {
    this.#total += bytes - share.bytes;
    if (bytes === 0) this.#shares.delete(share);
    else if (share.bytes === 0) this.#shares.add(share);
    share.bytes = bytes;
  }

  /** How much more `share` may take. With `slack`, it may go that far into the reserve. */
  roomOf({ bytes }: Share, limit: number, slack = 0): number {
    const free = limit - this.#total;
    const asHeavy = (GREED * (free - (1 - slack) * RESERVE * limit) - bytes) / (GREED + 1);
    // Others can pass the limit by what cannot be refused. The lighter a share is, the further it may follow them.
    const overdraft = (1 - bytes / LIGHT_BYTES) * RESERVE * limit;
    return Math.max(asHeavy, Math.min(LIGHT_BYTES - bytes, free + overdraft));
  }

  isSpent(limit: number): boolean {
    return this.#total > limit;
  }

  /** Drops the shares that have lapsed. */
  sweep(): void {
    const time = now();
    if (time - this.#sweptAt < SWEEP_MS) return;
    this.#sweptAt = time;
    for (const share of this.#shares) if (share.until < time) this.set(share, 0);
  }
}

/** The default of `maxMemoryBytes`. Whoever raises another limit means to have the memory for that. */
export function memoryLimit(usual: number, given: Partial<Limits> | undefined): number {
  const { maxValueBytes = 0, maxBufferedBytes = 0, maxUnsentBytes = 0, maxDecodedBytes = 0 } = given ?? {};
  // A limit that is no number is refused by its own name.
  return Math.max(usual, 8 * maxValueBytes, 2 * maxBufferedBytes, 2 * maxUnsentBytes, 2 * maxDecodedBytes) || usual;
}
