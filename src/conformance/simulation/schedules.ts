import { Random } from "../programs/random.js";
import type { Link, Schedule } from "./pace.js";

/** Gives each link a speed of its own, pauses links for a while, and cuts the bytes into chunks at random. */
export class RandomSchedule implements Schedule {
  readonly #random: Random;
  readonly #links = new Map<Link, { speed: number; pausedUntil: number }>();
  readonly #eagerness: number;
  #time = 0;

  constructor(seed: number) {
    // The program has the seed itself.
    this.#random = new Random(~seed);
    this.#eagerness = this.#random.pick([0.1, 0.5, 0.9]);
  }

  continues(): boolean {
    return this.#random.chance(this.#eagerness);
  }

  advance(links: readonly Link[], step: (() => void) | undefined): void {
    const random = this.#random;
    this.#time++;
    const weights = links.map((link) => this.#weightOf(link));
    let roll = random.next() * weights.reduce((sum, weight) => sum + weight, step ? 1 : 0);
    for (const [index, link] of links.entries()) {
      roll -= weights[index];
      if (roll >= 0) continue;
      const count = random.pick([1, 1, 1 + random.below(link.waiting), link.waiting]);
      link.deliver(count, random.chance(0.1) ? random.next() : 0);
      return;
    }
    step?.();
  }

  #weightOf(link: Link): number {
    const state = this.#links.get(link) ?? { speed: this.#random.pick([0.1, 1, 1, 10]), pausedUntil: 0 };
    this.#links.set(link, state);
    if (this.#random.chance(0.03)) state.pausedUntil = this.#time + this.#random.below(30);
    // A paused link only moves when nothing else can.
    return state.pausedUntil > this.#time ? 1e-9 : state.speed;
  }
}

/** What a fast connection does: the steps share a tick as far as they can, and what they send arrives together. */
export const BURST: Schedule = {
  continues: () => true,
  advance: ([link], step) => (step ? step() : link.deliver(link.waiting)),
};

/**
 * Walks through every order in which the caller can take its steps and receive single frames. A server has one
 * link, so it sees the same frames in the same order whenever they arrive: those are delivered at once.
 */
export class EverySchedule implements Schedule {
  readonly #choices: { taken: number; of: number }[] = [];
  #depth = 0;

  continues(): boolean {
    return false;
  }

  advance(links: readonly Link[], step: (() => void) | undefined): void {
    const outward = links.find((link) => !link.towardsCaller);
    const events = outward
      ? [() => outward.deliver(1)]
      : [...(step ? [step] : []), ...links.map((link) => () => link.deliver(1))];
    events[events.length > 1 ? this.#choose(events.length) : 0]();
  }

  /** Moves on to the next schedule. False when all have been run. */
  next(): boolean {
    this.#depth = 0;
    for (let last = this.#choices.at(-1); last; last = this.#choices.at(-1)) {
      if (++last.taken < last.of) return true;
      this.#choices.pop();
    }
    return false;
  }

  #choose(of: number): number {
    this.#choices[this.#depth] ??= { taken: 0, of };
    const choice = this.#choices[this.#depth++];
    if (choice.of !== of)
      throw new Error("The simulation is not deterministic: the same choices led to another state.");
    return choice.taken;
  }
}
