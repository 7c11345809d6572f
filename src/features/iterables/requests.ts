// How a loop asks an iterator of this library's for items. docs/protocol.md has the form on the wire.

/**
 * As the first argument of `next`, asks for as many items as the second says. The third names the loop that asks, and
 * the fourth counts its requests. No stock Worker sends it.
 */
export const BATCH = "capnp-jsrpc.batch";
export const MAX_BATCH_ITEMS = 128;
/** Enough to cover a round trip, and few enough to bound what large items take. */
export const MAX_REQUESTS = 4;

/** What `next` gives: one step of an iterator, or several `items`. `serial` is that of the request. */
export type Step = { done?: boolean; value?: unknown; items?: unknown[]; serial?: number };

export const ITEMS_LOST =
  "The loop has lost items, since an interceptor repeated or replaced a step that had taken them. Start it again.";

/** Passes on a step that is one. Anything else would look like the end. */
export function checkStep<Given>(step: Given): Given {
  if (Object(step) !== step) throw new TypeError("The next() of an iterator must give { done, value }.");
  return step;
}

/** What an iterator has answered lately. An interceptor at either end may make a request a second time. */
export class Answered {
  #loop = Number.NaN;
  #newest = 0;
  /** The last requests that took items. A loop waits for no older one. */
  #taken: number[] = [];

  async once(loop: number, serial: number, take: () => Promise<Step>): Promise<Step> {
    const isSameLoop = loop === this.#loop;
    if (isSameLoop && this.#taken.includes(serial)) throw new Error(ITEMS_LOST);
    // It failed before it got here, and later requests have had the items that it would have had.
    if (isSameLoop && serial < this.#newest) return { items: [], serial };
    const step = await take();
    if (!isSameLoop) this.#taken = [];
    this.#loop = loop;
    this.#newest = serial;
    if (!step.done && this.#taken.push(serial) > MAX_REQUESTS) this.#taken.shift();
    step.serial = serial;
    return step;
  }
}
