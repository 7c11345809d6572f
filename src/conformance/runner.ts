import { setTimeout as sleep } from "node:timers/promises";
import { type CaseResult, type ConformanceReport, failsTheRun } from "./judge/results.js";
import { type ConformanceOptions, checkOptions, replayOf } from "./options.js";
import { filterBy, knownFailingBy } from "./selection.js";
import { prepare } from "./subject.js";
import type { Cleanup, Job, Suite, Verdict } from "./suites/suite.js";

/** What the command line shows while a run goes on. */
export interface Progress {
  started(subject: string, findings: readonly string[], cases: number): void;
  running(suite: string, name: string, repeats: number): void;
  suiteEnded(suite: string, results: readonly CaseResult[]): void;
}

/** A case that takes longer than this is probably waiting for its timeout, so the next one starts beside it. */
const OVERLAP_AFTER_MS = 200;
const MAX_OVERLAP = 32;

/**
 * Runs the e-order cases, as `jsrpc conformance` does. A case that fails is part of the report.
 *
 * @throws For a set-up error: a wrong option, a server that cannot be reached, a workerd that does not start, an
 * adapter that does not load or cannot make a call.
 */
export function runConformance(options: ConformanceOptions = {}): Promise<ConformanceReport> {
  return runWithProgress(options);
}

/** `runConformance`, for a caller that shows how far it has come. */
export async function runWithProgress(options: ConformanceOptions, progress?: Progress): Promise<ConformanceReport> {
  const start = performance.now();
  const { seed = 1, runs = 50, timeoutMs = 5000 } = options;
  checkOptions(options);
  const selected = filterBy(options.filter ?? []);
  const knownToFail = knownFailingBy(options.knownFailing ?? []);

  const runJob = async ({ name: suite }: Suite, { name, description, run }: Job): Promise<CaseResult> => {
    const began = performance.now();
    progress?.running(suite, name, 0);
    const verdict = await run({ seed, runs, progress: (done) => progress?.running(suite, name, done) });
    const status = statusOf(verdict, knownToFail(suite, name));
    const failure = verdict.failure && {
      ...verdict.failure,
      replay: replayOf(options, `${suite}/${name}`, verdict.failure.seed),
    };
    const result = { suite, name, description, status, durationMs: since(began), note: verdict.note, failure };
    options.onResult?.(result);
    return result;
  };

  const cleanups: Cleanup[] = [];
  try {
    const { subject, findings, suites: all } = await prepare(options, timeoutMs, cleanups);
    const suites = all
      .map((suite) => ({ ...suite, jobs: suite.jobs.filter(({ name }) => selected(suite.name, name)) }))
      .filter(({ jobs }) => jobs.length > 0);
    if (suites.length === 0) {
      throw new Error(`The filter leaves no case to run. The suites are: ${all.map(({ name }) => name).join(", ")}.`);
    }
    progress?.started(subject, findings, suites.flatMap(({ jobs }) => jobs).length);
    const results: CaseResult[] = [];
    for (const suite of suites) {
      const own = await runSuite(suite, runJob);
      progress?.suiteEnded(suite.name, own);
      results.push(...own);
    }
    return { ok: !results.some(failsTheRun), subject, findings, seed, durationMs: since(start), results };
  } finally {
    for (const cleanup of cleanups.reverse()) await cleanup();
  }
}

async function runSuite(suite: Suite, runJob: (suite: Suite, job: Job) => Promise<CaseResult>): Promise<CaseResult[]> {
  const started: Promise<CaseResult>[] = [];
  const running = new Set<Promise<unknown>>();
  for (const job of suite.jobs) {
    const result = runJob(suite, job);
    started.push(result);
    const ended: Promise<unknown> = Promise.allSettled([result]).then(() => running.delete(ended));
    running.add(ended);
    await (suite.overlaps ? Promise.race([ended, sleep(OVERLAP_AFTER_MS)]) : ended);
    if (running.size >= MAX_OVERLAP) await Promise.race(running);
  }
  await Promise.all(running);
  return Promise.all(started);
}

function statusOf({ failure, skipped }: Verdict, knownToFail: boolean): CaseResult["status"] {
  if (skipped) return "skipped";
  if (failure) return knownToFail ? "known-failure" : "failed";
  return knownToFail ? "unexpected-pass" : "passed";
}

const since = (start: number): number => Math.round(performance.now() - start);
