import { afterAll, beforeAll, describe, expect, inject, onTestFinished, test } from "vitest";
import { eventually } from "../support/eventually.js";
import { type KnownFailure, knownFailure as workerdFailure } from "./known-failures.js";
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
  /** How a case is known to fail, if it is. Default: what the ends' releases of workerd fail. */
  knownFailure?(name: string, caller: Traits, callee: Traits): KnownFailure | undefined;
  /**
   * Set where workerd itself now and then keeps a stub for good. A case that shows a kept stub then runs once more
   * from a new start, where a steady leak of ours would show again. One that comes and goes exceeds `MAX_RETRIES`.
   */
  keepsStubsAtTimes?: boolean;
}

const CASE_TIMEOUT_MS = 15_000;
// A hang is reported by its own wait, after 10 s. This leaves a busy machine ample time to get to that wait.
const HANG_TIMEOUT_MS = 40_000;
/** How a kept stub shows: it leaves entries behind, or its target's disposer never runs. */
const KEPT_STUB = /^the tables of |^gave up waiting until the target is disposed/;
// In one run of a pairing the callee calls about 35 stubs that it was given, and workerd keeps up to 1 in 300. So it keeps
// one in about 1 run of 10, two in 1 of 160, and three in only 1 of 4,000: a third is far more likely a leak of ours.
const MAX_RETRIES = 2;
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

/** Demands that a case goes wrong in just the way that is known. */
export async function expectKnownFailure(outcome: Promise<void>, known: KnownFailure) {
  const error = await outcome.then(
    () => expect.fail("This passes now: take it out of the known failures."),
    (thrown) => thrown,
  );
  const expected = "error" in known ? known.error : `gave up waiting until ${known.hangsUntil}`;
  expect(error.message, "it fails, but not in the way that is known").toMatch(expected);
}

/**
 * Only a wait of full length tells a hang from a slow case. So that this takes little time, a pairing's hangs wait side
 * by side, on a start of their own, while the file's other tests run. Gives the outcome of each, by name.
 */
function startHangsEarly({ caller, callee, start }: Pairing, names: string[]) {
  const outcomes = new Map<string, Promise<void>>();
  if (names.length === 0) return outcomes;
  beforeAll(async () => {
    const scope = new Scope();
    const started = start(scope);
    for (const name of names) {
      outcomes.set(
        name,
        started.then((run) => run({ name, caller, callee, timeout: HANG_TIMEOUT_MS })),
      );
    }
    const stopped = Promise.allSettled(outcomes.values()).then(() => scope.stop());
    // One start at a time. If it fails, so does the test of each hang.
    await Promise.allSettled([started]);
    // vitest calls this once the file's tests are over.
    return () => stopped;
  });
  return outcomes;
}

/** Declares a test for each case that applies to the pairing. With `systemOnly`, `npm test` runs none of them. */
export function describePairing(title: string, pairing: Pairing, { systemOnly = false } = {}) {
  const { caller, callee, start, knownFailure = workerdFailure } = pairing;
  const names = Object.keys(cases)
    .filter((name) => cases[name].applies?.({ caller, callee }) ?? true)
    .filter((name) => (systemOnly || BULK.test(name)) === Boolean(inject("system")));
  if (names.length === 0) return;

  const hanging = names.filter((name) => "hangsUntil" in (knownFailure(name, caller, callee) ?? {}));
  const hangs = startHangsEarly(pairing, hanging);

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
    const play = async (name: string) => (await ready())({ name, caller, callee, timeout: CASE_TIMEOUT_MS });
    const playToEmpty = (name: string) => play(name).then(() => scope.expectEmpty());
    const retried: string[] = [];

    for (const name of names.filter((name) => !knownFailure(name, caller, callee))) {
      test(name, async () => {
        await ready();
        try {
          await playToEmpty(name).catch(async (error) => {
            if (!pairing.keepsStubsAtTimes || !KEPT_STUB.test(error.message)) throw error;
            retried.push(`"${name}": ${error.message}`);
            expect(
              retried.length,
              `more stubs were kept than workerd explains:\n${retried.join("\n")}\n`,
            ).toBeLessThanOrEqual(MAX_RETRIES);
            console.warn(`A case runs again. ${retried.at(-1)}`);
            scope.expectNoWarnings();
            await reset();
            await playToEmpty(name);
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
      test(`${name} (known failure: ${known.reason})`, async () => {
        if ("disconnects" in known) onTestFinished(reset);
        await expectKnownFailure(hangs.get(name) ?? play(name), known);
      });
    }
  });
}
