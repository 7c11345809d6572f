import { afterAll, describe, expect, inject, test } from "vitest";
import { eventually } from "../support/eventually.js";
import { knownFailure as workerdFailure } from "./known-failures.js";
import { cases } from "./run.js";

/** What a case may know about one end. */
export interface Traits {
  runtime: "node" | "workerd";
  release?: string;
  /** Whether its calls use ExternalPusher. */
  pushes: boolean;
  duplicatesStubs: boolean;
  enhancedErrors: boolean;
  float16: boolean;
  inDurableObject?: boolean;
}

type Run = (request: { name: string; caller: Traits; callee: Traits; timeout: number }) => Promise<void>;

export interface End {
  traits: Traits;
  /** Serves `Service`, with `env.NEXT` bound to the address `next`, and returns its own address. */
  serve(scope: Scope, next?: string): Promise<string>;
  connect(scope: Scope, address: string): Promise<Run>;
}

export interface Pairing {
  caller: Traits;
  callee: Traits;
  start(scope: Scope): Promise<Run>;
  /** Why a case is known to fail, if it is. Default: what the ends' releases of workerd fail. */
  knownFailure?(name: string, caller: Traits, callee: Traits): { reason: string } | undefined;
  /**
   * Set where workerd itself now and then keeps a stub for good. A case that passes but leaves entries behind then runs
   * once more from a new start, where a leak of ours would show again.
   */
  keepsStubsAtTimes?: boolean;
}

const CASE_TIMEOUT_MS = 15_000;
// Many known failures are waits that never end. Those of one pairing wait side by side.
const KNOWN_FAILURE_TIMEOUT_MS = 500;
/** The cases that move tens of MiB. The system tests run these in every pairing, and `npm test` all the others. */
export const BULK = /\b\d\d+ MiB\b|holds its source back/;

/** Everything that one start of a pairing has running. */
export class Scope {
  #stops: (() => unknown)[] = [];
  #watched = new Map<string, () => object>();
  #warnings: unknown[] = [];

  /** Each gives what one workerd has logged. */
  logs: (() => string)[] = [];

  onWarning = (warning: unknown) => void this.#warnings.push(warning);

  onStop(stop: () => unknown) {
    this.#stops.push(stop);
  }
  watch(name: string, stats: () => object) {
    this.#watched.set(name, stats);
  }
  get hasTables() {
    return this.#watched.size > 0;
  }
  async expectClean() {
    await this.expectEmpty();
    this.expectNoWarnings();
  }
  async expectEmpty() {
    const empty = async () => {
      for (const [name, stats] of this.#watched) {
        expect(await stats(), `the tables of ${name}`).toMatchObject({
          questions: 0,
          answers: 0,
          imports: 0,
          exports: 0,
        });
      }
    };
    await eventually(empty, { interval: 2 });
  }
  expectNoWarnings() {
    expect(this.#warnings.length, `warnings: ${this.#warnings.splice(0).join("\n")}`).toBe(0);
  }
  async stop() {
    // All at once, since a server may wait for its peers to go.
    await Promise.all(this.#stops.splice(0).map((stop) => stop()));
  }
}

/** The third party is of the caller's kind, so that the callee stands between two of them. */
export function over(caller: End, callee: End): Pairing {
  return {
    caller: caller.traits,
    callee: callee.traits,
    start: async (scope) => caller.connect(scope, await callee.serve(scope, await caller.serve(scope))),
  };
}

/** Declares a test for each case that applies to the pairing. With `systemOnly`, `npm test` runs none of them. */
export function describePairing(title: string, pairing: Pairing, { systemOnly = false } = {}) {
  const { caller, callee, start, knownFailure = workerdFailure } = pairing;
  const names = Object.keys(cases)
    .filter((name) => cases[name].applies?.({ caller, callee }) ?? true)
    .filter((name) => (systemOnly || BULK.test(name)) === Boolean(inject("system")));
  if (names.length === 0) return;

  describe(title, () => {
    let scope = new Scope();
    let started: Promise<Run> | undefined;
    const reset = async () => {
      const old = scope;
      [scope, started] = [new Scope(), undefined];
      await old.stop();
    };
    afterAll(reset);
    const ready = () => (started ??= start(scope));

    for (const name of names.filter((name) => !knownFailure(name, caller, callee))) {
      test(name, async () => {
        const play = async () => (await ready())({ name, caller, callee, timeout: CASE_TIMEOUT_MS });
        await ready();
        try {
          await play();
          await scope.expectEmpty().catch(async (leftOver) => {
            if (!pairing.keepsStubsAtTimes) throw leftOver;
            console.warn(`"${name}" runs again: ${leftOver.message}`);
            scope.expectNoWarnings();
            await reset();
            await play();
            await scope.expectEmpty();
          });
          scope.expectNoWarnings();
        } catch (error) {
          // A case that stopped halfway leaves entries behind, which must not be blamed on the next.
          if (scope.hasTables) await reset();
          throw error;
        }
      });
    }
    // These come last, so that what they leave behind needs no new start.
    for (const name of names) {
      const known = knownFailure(name, caller, callee);
      if (!known) continue;
      test.concurrent(`${name} (known failure: ${known.reason})`, async () => {
        const outcome = (await ready())({ name, caller, callee, timeout: KNOWN_FAILURE_TIMEOUT_MS });
        await expect(outcome, "this passes now: take it out of known-failures.ts").rejects.toThrow();
      });
    }
  });
}
