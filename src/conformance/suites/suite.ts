import { CASES, type Case } from "../cases/named-cases.js";
import { OWN_CASES } from "../cases/own-cases.js";
import type { Failure } from "../judge/results.js";
import { shrink } from "../judge/shrink.js";
import type { Shaping } from "../network/scene.js";
import type { Program } from "../portable/program.js";

/** How a job went, before the list of known failures has a say. */
export interface Verdict {
  failure?: Failure;
  skipped?: boolean;
  note?: string;
}

/** What each job is told of the run. */
export interface RunSettings {
  readonly seed: number;
  readonly runs: number;
  /** For a case that repeats: so many are done. */
  progress(done: number): void;
}

/** One case in one suite. */
export interface Job {
  readonly name: string;
  readonly description: string;
  run(settings: RunSettings): Promise<Verdict>;
}

/** A caller, a callee and a stream protocol, with the cases that they can run. */
export interface Suite {
  readonly name: string;
  /** Whether each case has connections of its own, so that a slow one need not hold up the next. */
  readonly overlaps: boolean;
  readonly jobs: readonly Job[];
}

/** Stops something that was started for a suite. */
export type Cleanup = () => unknown;

/** Runs a program once. `seed` chooses the schedule, where there is one to choose. */
export type RunProgram = (program: Program, seed: number, shaping?: Shaping) => Promise<Failure | undefined>;

/** The case that stands for all random programs. */
export const RANDOM_PROGRAMS = {
  name: "random/programs",
  description: "Random calls, pipelines, hand-overs and disposals keep the order that the model demands.",
};

/** Tries of each smaller program, since a fault that depends on timing may not show in the first. */
const SHRINK_TRIES = 3;

/** Between copies of this library nothing is lacking, so no failure passes for a reason to skip. */
export const ALL_OWN_CASES: readonly Case[] = [...CASES.map((each) => ({ ...each, needs: undefined })), ...OWN_CASES];

/** A job for each case, which runs its program once. */
export function programJobs(run: RunProgram, cases: readonly Case[] = CASES): Job[] {
  return cases.map(({ name, description, program, shaping, needs }) => ({
    name,
    description,
    async run({ seed }) {
      const failure = await run(program, seed, shaping);
      const lacking = failure && needs?.refusal.test(failure.message);
      return lacking ? { skipped: true, note: `One end lacks ${needs?.what}. ${failure.message}` } : { failure };
    },
  }));
}

/**
 * Runs the program of each seed, and shrinks one that fails. Each smaller program that hangs would take a whole
 * timeout, so a hang is only shrunk if there is a `hurried` way to run them.
 */
export function randomJob(run: RunProgram, programOf: (seed: number) => Program, hurried?: RunProgram): Job {
  const shrunkFrom = async (program: Program, seed: number, failure: Failure): Promise<Failure> => {
    if (failure.kind !== "hang") return shrink(program, failure, (smaller) => retry(run, smaller, seed));
    if (!hurried) return failure;
    let smallest: Program | undefined;
    await shrink(program, failure, async (smaller) => {
      const found = await retry(hurried, smaller, seed);
      if (found?.kind === "hang") smallest = smaller;
      return found;
    });
    // In a hurry, what is merely slow looks the same.
    const confirmed = smallest && (await retry(run, smallest, seed));
    return confirmed?.kind === "hang" ? confirmed : failure;
  };
  return {
    ...RANDOM_PROGRAMS,
    async run({ seed: first, runs, progress }) {
      for (let done = 0; done < runs; progress(++done)) {
        const seed = first + done;
        const program = programOf(seed);
        const failure = await run(program, seed);
        if (!failure) continue;
        const shrunk = await shrunkFrom(program, seed, failure);
        const steps = `${program.steps.length} steps${shrunk === failure ? "" : ", shrunk"}`;
        return { failure: { ...shrunk, seed }, note: `program ${done + 1}, of ${steps}` };
      }
      return { note: `${runs.toLocaleString("en")} ${runs === 1 ? "program" : "programs"}` };
    },
  };
}

async function retry(run: RunProgram, program: Program, seed: number): Promise<Failure | undefined> {
  for (let attempt = 0; attempt < SHRINK_TRIES; attempt++) {
    const failure = await run(program, seed + attempt);
    if (failure) return failure;
  }
  return undefined;
}
