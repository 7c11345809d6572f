import { Lane, type Laned, laneOf } from "../../jsrpc/stubs/lane.js";
import type { Detour } from "./detour.js";

/** By the lane that each stands behind, which has no field for a feature. */
const queues = new WeakMap<Lane, Queue>();

/**
 * The calls on one object, from the first that has a promise among its arguments until all have been passed on to it.
 * Anything else waits for them in the object's lane. They wait for each other only to leave this end, since a relay
 * keeps their order from there.
 */
export class Queue {
  /** The order in which they leave this end. */
  readonly lane = new Lane();
  /** Set once one of them has gone to a relay. The later ones must then follow it. */
  detour: Detour | undefined;
  #open = 0;
  /** What the object's lane ends with, for as long as nothing else has joined it. */
  #tail: Promise<void> | undefined;

  private constructor(private readonly outer: Lane) {}

  /** Whether a call on `callee` would have to wait for one of a queue. */
  static isBusy({ lane }: Laned): boolean {
    const queue = lane?.tail && queues.get(lane);
    return queue !== undefined && queue.#open > 0;
  }

  /** The queue that a new call may join. */
  static #find({ lane }: Laned): Queue | undefined {
    const queue = lane?.tail && queues.get(lane);
    return queue && queue.#tail === lane?.tail && queue.detour?.isCurrent !== false ? queue : undefined;
  }

  static of(callee: Laned): Queue {
    const found = Queue.#find(callee);
    if (found) return found;
    const lane = laneOf(callee);
    const queue = new Queue(lane);
    const earlier = lane.tail;
    queues.set(lane, queue);
    if (earlier) {
      queue.lane.holdUntil(earlier);
      void earlier.then(queue.join());
    }
    return queue;
  }

  /** Holds the object's lane for one more call. Gives what to call, once or more, when that has been passed on. */
  join(): () => void {
    const { outer } = this;
    let pass: (() => void) | undefined;
    outer.holdUntil(
      new Promise<void>((resolve) => {
        pass = resolve;
      }),
    );
    this.#tail = outer.tail;
    this.#open++;
    return () => {
      if (!pass) return;
      pass();
      pass = undefined;
      if (--this.#open > 0) return;
      // At once, or a caller that awaits each call would never get off the detour.
      if (outer.tail === this.#tail) outer.tail = undefined;
      this.endDetour();
    };
  }

  /** For when all calls that took the detour have been passed on. */
  endDetour(): void {
    this.detour?.close();
    this.detour = undefined;
  }
}
