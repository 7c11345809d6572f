import { forgetAmbients } from "../../platform/ambient.js";
import { isWorkerd, logError } from "../../platform/globals.js";
import { forgetCascade } from "./cascade.js";

/**
 * The one queue through which application code runs: methods, disposers and the listeners of calls. Being one
 * queue, it keeps e-order among all the ways that a call can reach an object. Being a queue, it never runs that
 * code in the middle of a table update.
 */
let jobs: unknown[] = [];
let scheduled = false;
let running = false;

const settled = Promise.resolve();

/** Runs `job(argument)` after the jobs before it, in this tick. */
export function defer<Argument>(job: (argument: Argument) => void, argument: Argument): void {
  jobs.push(job, argument);
  // In a Worker these two may be left over from another request: see `restartJobs`.
  if ((scheduled || running) && !isWorkerd) return;
  scheduled = true;
  void settled.then(restartJobs);
}

/** Runs all jobs now. A connection does so after each frame, when its tables are consistent. */
export function runJobs(): void {
  if (running) return;
  running = true;
  while (jobs.length > 0) {
    const batch = jobs;
    jobs = [];
    run(batch);
  }
  running = false;
}

/**
 * For when nothing else is on the stack. A Worker may have ended the last event where it stood, as `ctx.abort()` does:
 * no `finally` ran, and its microtasks were dropped. What that left set would be so for every request of the isolate.
 */
export function restartJobs(): void {
  running = scheduled = false;
  if (isWorkerd) {
    forgetCascade();
    forgetAmbients();
  }
  runJobs();
}

/**
 * For a job that only passes a call on: what `forward` defers runs at once, in that job's place. At the end of
 * the queue it would be overtaken by later calls that reach the same object directly.
 */
export function inPlace<Result>(forward: () => Result): Result {
  const later = jobs;
  const now: unknown[] = [];
  jobs = now;
  try {
    return forward();
  } finally {
    jobs = later;
    run(now);
  }
}

function run(batch: unknown[]): void {
  for (let i = 0; i < batch.length; i += 2) {
    try {
      (batch[i] as (argument: unknown) => void)(batch[i + 1]);
    } catch (error) {
      // The queue is shared by every connection, so it outlives a faulty job.
      logError(error);
    }
  }
}
