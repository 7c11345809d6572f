import { isPlainObject } from "../../clone/built-ins.js";
import type { Laned } from "../../jsrpc/stubs/lane.js";
import { both, laneOf } from "../../jsrpc/stubs/lane.js";
import type { InterceptedCall, Interceptor } from "../../options/interceptors.js";

/** Our own interceptors may give `next` an object with this key. If theirs is the last, it hears as the method ends. */
export const ON_RETURN = Symbol.for("capnp-jsrpc.onReturn");

/** One run of an interceptor, as the `next()` that it calls knows it. */
export class Asker {
  #hasThrown = false;

  constructor(private readonly outer: Asker | undefined) {}

  /** Whether this or one around it has thrown. What its `next()` gave is then nobody's, even if the call succeeds. */
  get hasThrown(): boolean {
    return this.#hasThrown || this.outer?.hasThrown === true;
  }

  threw(): void {
    this.#hasThrown = true;
  }
}

/** What the last `next()` does. */
type Attempt = (asker: Asker, onReturn: (() => void) | undefined) => unknown;

/**
 * One call's place among the calls on its object, at either end, while interceptors have it. They may pass it on
 * late, and then the later calls must wait for it; and they may pass it on at once, while an earlier one still waits.
 */
export class Turn {
  /** Set from the first attempt on. */
  hasStarted = false;
  /** Set while a `next()` waits for the earlier calls. */
  #isQueued = false;
  #isOver = false;
  /** Set once this has a place in the lane. Call it to give up that place. */
  #pass: ((after?: Promise<void>) => void) | undefined = undefined;

  /** `earlier` is what the call must follow besides those in the lane. */
  constructor(
    private readonly owner: Laned,
    private earlier?: Promise<unknown>,
  ) {}

  /** Runs the interceptors, and each `attempt` that they ask for once it is this call's turn. */
  run(
    interceptors: readonly Interceptor[],
    call: InterceptedCall,
    attempt: Attempt,
    fulfill: (value: unknown) => void,
    reject: (thrown: unknown) => void,
  ): void {
    const answer = (value: unknown): void => {
      // An interceptor that answers without awaiting `next()` has still asked for the call.
      if (this.#isQueued) void this.earlier?.then(() => fulfill(value));
      else fulfill(value);
    };
    runChain(interceptors, call, (asker, onReturn) => this.#inTurn(() => attempt(asker, onReturn))).then(
      answer,
      reject,
    );
    // Only now, so that a call which an interceptor makes at once, as for a token, does not wait for this one.
    if (!this.hasStarted) this.#takePlace();
  }

  /** Lets the later calls go: now, or `after` that. */
  pass(after?: Promise<void>): void {
    if (after) this.#takePlace();
    this.#pass?.(after);
    this.#isOver = true;
  }

  #inTurn(attempt: () => unknown): unknown {
    const start = (): unknown => {
      this.hasStarted = true;
      this.#isQueued = false;
      this.earlier = undefined;
      return attempt();
    };
    if (!this.hasStarted && (this.earlier || this.owner.lane?.tail)) this.#takePlace();
    if (!this.earlier) return start();
    this.#isQueued = true;
    return this.earlier.then(start);
  }

  #takePlace(): void {
    if (this.#pass || this.#isOver) return;
    const lane = laneOf(this.owner);
    this.earlier = both(this.earlier, lane.tail);
    lane.holdUntil(
      new Promise<void>((resolve) => {
        this.#pass = resolve;
      }),
    );
  }
}

/** Runs `call` through the interceptors to `last`. As far as none awaits, that happens before this returns. */
function runChain(interceptors: readonly Interceptor[], call: InterceptedCall, last: Attempt): Promise<unknown> {
  const isRead = call.args === undefined;
  const step = async (index: number, outer?: Asker, given?: unknown): Promise<unknown> => {
    // Anything else may come of `promise.then(next)`.
    if (given !== call && isPlainObject(given) && ("args" in given || "metadata" in given)) {
      throw new TypeError("next() takes no argument. Change call.args or call.metadata before calling it.");
    }
    if (index < interceptors.length) {
      const asker = new Asker(outer);
      try {
        return await interceptors[index](call, (given?: unknown) => next(index + 1, asker, given));
      } catch (thrown) {
        asker.threw();
        throw thrown;
      }
    }
    if (isRead ? call.args !== undefined : !Array.isArray(call.args)) {
      throw new TypeError("call.args must stay an array for a call, and undefined for a read of a property.");
    }
    return await last(outer as Asker, Object(given)[ON_RETURN]);
  };
  const next = (index: number, asker: Asker, given?: unknown): Promise<unknown> => {
    const outcome = step(index, asker, given);
    // An interceptor may drop this promise, or look at it late.
    outcome.catch(() => {});
    return outcome;
  };
  return step(0);
}
