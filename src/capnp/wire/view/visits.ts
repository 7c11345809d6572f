import { WORD } from "../layout.js";

/** The pointer of a struct or list that was not reached by the first route to it. */
export const DETOUR = -1;
/** What leads to the root pointer. */
export const ROOT = -2;

const PAGE_WORDS = 1024;

/**
 * Tells a program that reads a part again from a message whose pointers share their targets. The first costs the
 * sender nothing to cause, so it is free; the second is how a small message poses as a vast one, so it is counted.
 *
 * For each pointer that has been followed, this keeps the pointer that led to it. The routes so recorded are a tree.
 */
export class Visits {
  readonly #pages: (Int32Array | undefined)[] = [];
  readonly #pageWords: number;

  constructor(messageBytes: number) {
    this.#pageWords = Math.min(PAGE_WORDS, Math.ceil(messageBytes / WORD));
  }

  /** Says how the pointer at `position` is being reached, when the one at `parent` led to it, and records a first time. */
  reach(position: number, parent: number): "first" | "again" | "detour" {
    if (parent === DETOUR) return "detour";
    const word = Math.floor(position / WORD);
    const number = Math.floor(word / PAGE_WORDS);
    this.#pages[number] ??= new Int32Array(this.#pageWords);
    const page = this.#pages[number];
    // Zero is for no record.
    const route = parent === ROOT ? -1 : Math.floor(parent / WORD) + 1;
    const known = page[word % PAGE_WORDS];
    if (known === 0) page[word % PAGE_WORDS] = route;
    return known === 0 ? "first" : known === route ? "again" : "detour";
  }
}
