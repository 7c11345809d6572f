// npm run fuzz -- [targets...] [--seed N] [--count N]
import { Argument, Command, InvalidArgumentError } from "commander";
import { fuzz } from "./supervise.js";

const FULL_COUNTS: Record<string, number> = {
  frames: 1e6,
  values: 1e6,
  messages: 1e6,
  conversations: 1e5,
  http: 1e4,
  schemas: 1e5,
};
/** Messages must be readable, or refused, with a heap of 256 MiB, which is half of this. */
const MEMORY_MIB: Record<string, number> = { messages: 512 };

function whole(text: string): number {
  if (!/^[1-9]\d{0,8}$/.test(text)) throw new InvalidArgumentError("Give a whole number from 1 to 999999999.");
  return Number(text);
}

const program = new Command("npm run fuzz --")
  .description("Feeds damaged input to the library. Fails on any crash, hang, unhandled rejection or leak.")
  .addArgument(new Argument("[targets...]", "what to damage (default: all)").choices(Object.keys(FULL_COUNTS)))
  .option("--seed <number>", "the seed of the first input; each next input has the next", whole, 1)
  .option(
    "--count <number>",
    "inputs for each target (default: a million frames, values and messages, 10,000 for http, 100,000 others)",
    whole,
  )
  .option("--seconds <number>", "stop each target after this long, and report the inputs that it ran", whole)
  .option("--memory <MiB>", "the most that a target's process may use (default: 1024, or 512 for messages)", whole)
  .option("--timeout <ms>", "the longest that one input may take", whole, 10_000)
  .parse();
const { seed, count, memory, seconds, timeout } = program.opts();

for (const target of program.args.length > 0 ? program.args : Object.keys(FULL_COUNTS)) {
  const memoryMiB = memory ?? MEMORY_MIB[target] ?? 1024;
  const options = { seed, count: count ?? FULL_COUNTS[target], memoryMiB, seconds, timeoutMs: timeout };
  console.log(`${target}: ${options.count} inputs from seed ${seed}`);
  const start = performance.now();
  const { outcomes, failures, peakMiB } = await fuzz(new URL(`${target}.ts`, import.meta.url), options);
  for (const { seed, fault } of failures) {
    console.log(`  FAILED ${fault}\n  Replay: npm run fuzz -- ${target} --seed ${seed} --count 1`);
    process.exitCode = 1;
  }
  const counts = Object.entries(outcomes).map(([outcome, inputs]) => `${inputs} ${outcome}, `);
  const took = ((performance.now() - start) / 1000).toFixed(1);
  console.log(`  ${counts.sort().join("")}${failures.length} failed; ${took} s${peakMiB ? `, ${peakMiB} MiB` : ""}`);
}
