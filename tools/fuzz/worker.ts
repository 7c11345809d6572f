// Runs one target's inputs, in a process of its own so that main.ts outlives a crash and can end a hang.
import { openSync, writeSync } from "node:fs";
import { dirname } from "node:path";
import { format } from "node:util";

export interface Job {
  readonly target: string;
  readonly seed: number;
  readonly count: number;
  readonly memoryMiB: number;
  readonly seconds: number | undefined;
  /** Holds the seed of the running input, as a double. */
  readonly progressFile: string;
}

/** A failure usually repeats, and a few are enough to go on. */
const MAX_FAILURES = 10;

const job: Job = JSON.parse(process.argv[2]);
// Scratch files go with the supervisor's folder, even if this is killed. Set any earlier, it would empty tsx's cache.
process.env.TMPDIR = dirname(job.progressFile);
const { run } = (await import(job.target)) as { run(seed: number): string | Promise<string> };
const progress = openSync(job.progressFile, "w");
const current = Float64Array.of(job.seed);
const outcomes: Record<string, number> = {};
const failures: { seed: number; fault: string }[] = [];

function fail(...fault: unknown[]): void {
  failures.push({ seed: current[0], fault: format(...fault) });
}

process.on("unhandledRejection", (reason) => fail("Unhandled rejection:", reason));
process.on("uncaughtException", (error) => fail("Uncaught exception:", error));
console.error = (...logged) => fail("console.error:", ...logged);
// Most inputs end in an error, and stacks would take much of the time. A replay of one input has them.
if (job.count > 1) Error.stackTraceLimit = 0;
// An input that waits for nothing must count as a hang, and not let the process end.
const keepAlive = setInterval(() => {}, 1000);

for (let seed = job.seed; seed < job.seed + job.count && failures.length < MAX_FAILURES; seed++) {
  if (job.seconds !== undefined && process.uptime() > job.seconds) break;
  current[0] = seed;
  writeSync(progress, current, 0, current.byteLength, 0);
  try {
    const outcome = await run(seed);
    outcomes[outcome] = (outcomes[outcome] ?? 0) + 1;
  } catch (thrown) {
    fail(thrown);
  }
  // The heap's limit does not cover buffers.
  if (process.resourceUsage().maxRSS > job.memoryMiB * 1024) {
    fail(`The process has used more than ${job.memoryMiB} MiB.`);
    break;
  }
}
await new Promise((resolve) => setImmediate(resolve));
clearInterval(keepAlive);
const report = { outcomes, failures, peakMiB: Math.ceil(process.resourceUsage().maxRSS / 1024) };
export type Report = typeof report;
process.send?.(report, () => process.exit());
