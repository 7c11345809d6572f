import { setTimeout as sleep } from "node:timers/promises";
import { type Interceptor, type Options, OutputGate, withCallOptions } from "../../index.js";
import type { Limit } from "../portable/program.js";
import { Random } from "../programs/random.js";
import type { Link } from "./pace.js";

/** Every call has a deadline, which only those with a limit reach. */
const DISTANT_MS = 600_000;

/**
 * Deadlines, slow interceptors and output gates for one run. Whatever waits, waits for the schedule, to which this is
 * one more link.
 */
export class Controls implements Link {
  readonly towardsCaller = false;
  /** The first thing that got past a gate too early. */
  breach: string | undefined;
  readonly #random: Random;
  readonly #delays: (() => void)[] = [];
  #timerIsRunning = false;

  constructor(seed: number) {
    this.#random = new Random(seed ^ 0x2545f491);
  }

  get waiting(): number {
    return this.#delays.length;
  }

  /** Ends one wait, which need not be the oldest. */
  deliver(): void {
    this.#delays.splice(this.#random.below(this.#delays.length), 1)[0]();
  }

  /** The options of one more end. Some have no interceptors, and some no gate. */
  options(): Options {
    const random = this.#random;
    const gate = random.chance(0.4) ? this.#gate() : undefined;
    const slow = () => (random.chance(0.6) ? [this.#slow(random.pick([0.1, 0.5]))] : []);
    const interceptors = {
      outgoing: [...slow(), ...(gate?.outgoing ?? [])],
      incoming: [...slow(), ...(gate?.incoming ?? [])],
    };
    return { interceptors, timeoutMs: random.pick([undefined, DISTANT_MS]) };
  }

  /** For the interpreter. */
  readonly limit = (stub: object, limit: Limit, aborted: Promise<void>): object => {
    this.#timerIsRunning ||= limit !== "signal";
    if (limit === "inherited") return stub;
    if (limit === "timeout") return withCallOptions(stub, { timeoutMs: 1 });
    const controller = new AbortController();
    void aborted.then(() => controller.abort(new Error("The caller gave up.")));
    return withCallOptions(stub, { signal: controller.signal });
  };

  /** Resolves once the short timeouts have passed. No frame moves meanwhile, so a seed still stands for one run. */
  timeoutsPassed(): Promise<void> | undefined {
    if (!this.#timerIsRunning) return undefined;
    this.#timerIsRunning = false;
    return sleep(2);
  }

  #delay(): Promise<void> {
    return new Promise((resolve) => this.#delays.push(resolve));
  }

  #slow(probability: number): Interceptor {
    return (_call, next) => {
      if (!this.#random.chance(probability)) return next();
      const roll = this.#random.below(4);
      if (roll === 0) return Promise.resolve().then(() => next());
      return roll === 1 ? next().finally(() => this.#delay()) : this.#delay().then(() => next());
    };
  }

  /** A gate that some methods hold, between interceptors that see whether anything slips by it. */
  #gate(): { outgoing: Interceptor[]; incoming: Interceptor[] } {
    // Giving up on a call at the gate is worth a warning, but here it is the plan.
    const gate = new OutputGate({ timeoutMs: DISTANT_MS, onWarning() {} });
    const writes = new Set<Promise<unknown>>();
    const awaited = new WeakMap<object, Promise<unknown>[]>();
    const reach = (call: object) => void awaited.set(call, [...writes]);
    const leave = (call: { path: readonly string[] }, what: string): void => {
      if (!awaited.get(call)?.some((write) => writes.has(write))) return;
      this.breach ??= `${what} of ${call.path.join(".")}() left while the output gate was held.`;
    };
    const write: Interceptor = (call, next) => {
      if (this.#random.chance(0.2)) {
        const written: Promise<unknown> = this.#delay().then(() => writes.delete(written));
        writes.add(gate.hold(written));
      }
      reach(call);
      return next();
    };
    const { outgoing, incoming } = gate.interceptors;
    const before: Interceptor = (call, next) => {
      reach(call);
      return next();
    };
    const behind: Interceptor = (call, next) => {
      leave(call, "A call");
      return next();
    };
    return {
      outgoing: [before, ...outgoing, behind],
      incoming: [(call, next) => next().finally(() => leave(call, "The result")), ...incoming, write],
    };
  }
}
