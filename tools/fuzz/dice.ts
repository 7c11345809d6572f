import { setTimeout as sleep } from "node:timers/promises";
import { seededRandom } from "./random-schema.js";

const EDGE_BYTES = [0, 1, 2, 3, 4, 7, 8, 0x10, 0x40, 0x7f, 0x80, 0xfc, 0xff];

/** The choices that make one input, all from its seed. */
export class Dice {
  readonly #random: () => number;

  constructor(seed: number) {
    this.#random = seededRandom(seed);
  }

  below(limit: number): number {
    return Math.floor(this.#random() * limit);
  }

  oneIn(count: number): boolean {
    return this.below(count) === 0;
  }

  pick<Item>(items: readonly Item[]): Item {
    return items[this.below(items.length)];
  }

  times<Item>(most: number, make: () => Item): Item[] {
    return Array.from({ length: this.below(most + 1) }, make);
  }

  /** A copy with one to three bytes or bits changed, from `start` on. Lengths and pointers elsewhere stay right. */
  scratch(original: Uint8Array, start = 0): Uint8Array {
    const bytes = Uint8Array.from(original);
    for (let slips = 1 + this.below(3); slips > 0; slips--) {
      const at = start + this.below(bytes.length - start);
      const flipped = bytes[at] ^ (1 << this.below(8));
      bytes[at] = this.pick([flipped, this.pick(EDGE_BYTES), this.below(256), bytes[at] + 1, bytes[at] - 1]);
    }
    return bytes;
  }

  /** A copy that is scratched or cut short, or has a run removed or put in from `donor`. */
  damage(bytes: Uint8Array, donor: Uint8Array = bytes): Uint8Array {
    if (this.oneIn(2)) return this.scratch(bytes);
    const at = this.below(bytes.length);
    if (this.oneIn(8)) return bytes.slice(0, at);
    const from = this.below(donor.length);
    const added = donor.subarray(from, from + this.below(24));
    return Buffer.concat([
      bytes.subarray(0, at),
      added,
      bytes.subarray(at + this.pick([0, added.length, this.below(24)])),
    ]);
  }
}

export const tick = (): Promise<void> => new Promise((resolve) => setImmediate(resolve));

/** Waits for what must follow a close. Ticks are enough, unless damage has sent a stream to zlib's threads. */
export async function eventually(fault: () => string | false): Promise<void> {
  for (let turns = 0; turns < 400; turns++) {
    await (turns < 200 ? tick() : sleep(5));
    if (!fault()) return;
  }
  throw new Error(`After the close, ${fault()}.`);
}

export function leftOver({ questions, answers, imports, exports }: Record<string, number>): string | false {
  const sizes = { questions, answers, imports, exports };
  return questions + answers + imports + exports > 0 && `the tables are not empty: ${JSON.stringify(sizes)}`;
}

/** A connection may end for the peer's faults, but not for a slip of ours. */
export function checkCause(error: Error | undefined): void {
  const slip = /Cannot read prop|Cannot set prop|is not a function|is not iterable|call stack|outside the bounds/;
  if (error && slip.test(error.message)) throw error.cause ?? error;
}
