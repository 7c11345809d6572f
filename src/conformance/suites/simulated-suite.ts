import type { Case } from "../cases/named-cases.js";
import { SMALL_CASES } from "../cases/own-cases.js";
import type { Protocol } from "../network/protocols.js";
import { generateWithControls } from "../programs/controls.js";
import { generate } from "../programs/generate.js";
import { generateWithPromises } from "../programs/promises.js";
import { Controls } from "../simulation/controls.js";
import { EverySchedule, RandomSchedule } from "../simulation/schedules.js";
import { simulate } from "../simulation/simulation.js";
import { ALL_OWN_CASES, type Job, programJobs, type RunProgram, randomJob, type Suite } from "./suite.js";

/** The case that stands for all random programs with controls. */
export const RANDOM_CONTROLS = {
  name: "random/controls",
  description: "Order holds among timeouts, cancellations, slow interceptors, output gates and async iterables.",
};

/** The case that stands for all random programs with promises as arguments. */
export const RANDOM_PROMISES = {
  name: "random/promises",
  description: "Order holds among calls that have promises as arguments, whether or not the server has the feature.",
};

/** This library against itself on the simulated network. */
export function simulatedSuite(protocol: Protocol): Suite {
  const run: RunProgram = (program, seed) => simulate(program, protocol, new RandomSchedule(seed));
  const controlled: RunProgram = (program, seed) =>
    simulate(program, protocol, new RandomSchedule(seed), new Controls(seed));
  const promising: RunProgram = (program, seed) => (seed % 2 ? controlled : run)(program, seed);
  // Node reads a Blob on another thread, and round trips are counted by a tap: neither is part of the simulation.
  const cases = ALL_OWN_CASES.filter(({ name, shaping }) => name !== "externals/blob" && shaping !== "one-round-trip");
  return {
    name: `simulated-${protocol}`,
    overlaps: false,
    jobs: [
      ...programJobs(run, cases),
      ...SMALL_CASES.map((each) => everySchedule(each, protocol)),
      randomJob(run, (seed) => generate(seed, true), run),
      { ...randomJob(controlled, generateWithControls, controlled), ...RANDOM_CONTROLS },
      { ...randomJob(promising, generateWithPromises, promising), ...RANDOM_PROMISES },
    ],
  };
}

function everySchedule({ name, description, program }: Case, protocol: Protocol): Job {
  return {
    name,
    description,
    async run({ progress }) {
      const schedule = new EverySchedule();
      let count = 0;
      do {
        const failure = await simulate(program, protocol, schedule);
        progress(++count);
        if (failure) return { failure, note: `schedule ${count}` };
      } while (schedule.next());
      return { note: `${count.toLocaleString("en")} schedules` };
    },
  };
}
