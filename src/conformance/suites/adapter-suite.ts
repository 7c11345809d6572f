import { AdaptedLibrary } from "../adapter/adapted-run.js";
import type { ConformanceAdapter } from "../adapter/adapter.js";
import { INCIDENTAL_PAYLOADS } from "../cases/incidental.js";
import { CASES, type Case } from "../cases/named-cases.js";
import type { Failure } from "../judge/results.js";
import type { Shaping } from "../network/scene.js";
import type { Program } from "../portable/program.js";
import { FEATURES, needsOf, withPlainCalls } from "../programs/features.js";
import { generate } from "../programs/generate.js";
import { programOf, send } from "../programs/steps.js";
import { BURST, RandomSchedule } from "../simulation/schedules.js";
import { type Cleanup, type Job, type RunProgram, randomJob, type Suite } from "./suite.js";

/** The name of the one suite that an adapter has. */
export const ADAPTER_SUITE = "adapter";

/** How many random schedules each named case gets, after the one in which all happens at once. */
const SCHEDULES = 8;
/** Most libraries wait for nothing but messages. */
const HURRIED_TIMEOUT_MS = 20;

/**
 * Another library against itself, on ports that a schedule controls. What it starts, it adds to `cleanups`.
 *
 * @throws If the adapter cannot make one plain call.
 */
export async function adapterSuite(
  adapter: ConformanceAdapter,
  timeoutMs: number,
  cleanups: Cleanup[],
): Promise<{ suites: Suite[]; findings: string[] }> {
  const library = new AdaptedLibrary(adapter);
  cleanups.push(() => library.close());
  const contact = await library.run(programOf(send("b", "plain")), BURST, timeoutMs);
  if (contact) {
    const advice =
      "Check that serve() answers for the methods of its target, and that connect() returns a stub for it.";
    throw new Error(`The adapter of ${adapter.name} cannot make a single call. ${contact.message}\n${advice}`);
  }

  const { features } = adapter;
  const lackedBy = (program: Program) => needsOf(program).filter((need) => !features.includes(need));
  const runNamed = async (program: Program, first: number, shaping?: Shaping): Promise<Failure | undefined> => {
    let failure = await library.run(program, BURST, timeoutMs, shaping);
    for (let seed = first; !failure && seed < first + SCHEDULES; seed++) {
      const found = await library.run(program, new RandomSchedule(seed), timeoutMs, shaping);
      failure = found && { ...found, seed: seed % 2 ** 32 };
    }
    return failure;
  };
  const namedJob = ({ name, description, program: whole, shaping }: Case): Job => ({
    name,
    description,
    async run({ seed }) {
      const program = INCIDENTAL_PAYLOADS.includes(name) ? withPlainCalls(whole, features) : whole;
      const lacked = lackedBy(program);
      if (lacked.length > 0) return { skipped: true, note: `It lacks ${lacked.join(", ")}.` };
      const spared = lackedBy(whole).join(", ");
      return { failure: await runNamed(program, seed, shaping), note: spared ? `without ${spared}` : undefined };
    },
  });
  // Shrinking may arrive at a program that needs more than the one that it began with.
  const within =
    (limitMs: number): RunProgram =>
    async (program, seed) => {
      if (lackedBy(program).length > 0) return undefined;
      return (await library.run(program, BURST, limitMs)) ?? library.run(program, new RandomSchedule(seed), limitMs);
    };
  const hurried = within(Math.min(timeoutMs, HURRIED_TIMEOUT_MS));
  const random = randomJob(within(timeoutMs), (seed) => generate(seed, false, features), hurried);

  const lacked = FEATURES.filter((feature) => !features.includes(feature));
  return {
    suites: [{ name: ADAPTER_SUITE, overlaps: false, jobs: [...CASES.map(namedJob), random] }],
    findings: lacked.length > 0 ? [`It lacks ${lacked.join(", ")}. Cases that need one of them are skipped.`] : [],
  };
}
