import { setTimeout as sleep } from "node:timers/promises";
import { checkAddress } from "./cases/tap.js";
import { PROTOCOLS } from "./judge/programs.js";
import { type CaseResult, type ConformanceReport, failsTheRun } from "./judge/results.js";
import { filterBy, knownFailingBy } from "./selection.js";
import { detectProtocols, nodeSuite, serveFixtureBy } from "./suites/node-suite.js";
import { simulatedSuite } from "./suites/simulated-suite.js";
import type { Job, Suite, Verdict } from "./suites/suite.js";
import { installedWorkerd, workerdSuites } from "./suites/workerd-suites.js";

/** Options of `runConformance`. They mirror those of the command. */
export interface ConformanceOptions {
  /** The address or ws: URL of a server that hosts the fixture. Without this or `workerd`, the library tests itself. */
  readonly server?: string;
  /** The path of a workerd binary, or `true` for that of the installed `workerd` package. */
  readonly workerd?: string | true;
  /** Runs only the cases whose `suite/name` contains one of these. `*` stands for anything. */
  readonly filter?: readonly string[];
  /** Cases that are expected to fail, as `name` or `suite/name`. They still run, and fail the run if they pass. */
  readonly knownFailing?: readonly string[];
  /** The seed of the first random program. Default 1. */
  readonly seed?: number;
  /** Random programs for each suite. Default 50. */
  readonly runs?: number;
  /** How long a case may go without a frame. Default 5000. */
  readonly timeoutMs?: number;
  /** Hears of each case as it ends. */
  readonly onResult?: (result: CaseResult) => void;
}

/** What the command line shows while a run goes on. */
export interface Progress {
  started(subject: string, findings: readonly string[], cases: number): void;
  running(suite: string, name: string, repeats: number): void;
  suiteEnded(suite: string, results: readonly CaseResult[]): void;
}

const OPTIONS = ["server", "workerd", "filter", "knownFailing", "seed", "runs", "timeoutMs", "onResult"];
/** A case that takes longer than this is probably waiting for its timeout, so the next one starts beside it. */
const OVERLAP_AFTER_MS = 200;
const MAX_OVERLAP = 32;

/**
 * Runs the e-order cases, as `jsrpc conformance` does. A case that fails is part of the report.
 *
 * @throws For a set-up error: a wrong option, a server that cannot be reached, a workerd that does not start.
 */
export function runConformance(options: ConformanceOptions = {}): Promise<ConformanceReport> {
  return runWithProgress(options);
}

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
    const failure = verdict.failure && { ...verdict.failure, replay: replayOf(options, `${suite}/${name}`, verdict) };
    const result = { suite, name, description, status, durationMs: since(began), note: verdict.note, failure };
    options.onResult?.(result);
    return result;
  };

  const cleanups: (() => unknown)[] = [];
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

async function prepare(
  { server, workerd }: ConformanceOptions,
  timeoutMs: number,
  cleanups: (() => unknown)[],
): Promise<{ subject: string; findings: string[]; suites: Suite[] }> {
  if (server !== undefined) {
    const { protocols, finding } = await detectProtocols(server, timeoutMs);
    const suites = protocols.map((protocol) => nodeSuite("server", server, protocol, timeoutMs));
    return { subject: `the server at ${server}`, findings: [`It ${finding}.`], suites };
  }
  const own = { pusher: "", sink: "" };
  for (const protocol of PROTOCOLS) {
    const fixture = await serveFixtureBy(protocol);
    cleanups.push(() => fixture.close({ timeoutMs: 0 }));
    own[protocol] = fixture.address;
  }
  if (workerd !== undefined) {
    const binary = workerd === true ? installedWorkerd() : workerd;
    return { subject: `workerd at ${binary}`, ...(await workerdSuites(binary, own, timeoutMs, cleanups)) };
  }
  const overLoopback = PROTOCOLS.map((protocol) => nodeSuite("node", own[protocol], protocol, timeoutMs));
  return {
    subject: "capnp-jsrpc against itself",
    findings: [],
    suites: [...overLoopback, ...PROTOCOLS.map(simulatedSuite)],
  };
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

function replayOf(options: ConformanceOptions, fullName: string, { failure }: Verdict): string {
  const { server, workerd, timeoutMs } = options;
  const seed = failure?.seed ?? options.seed;
  const words = [
    ...(server === undefined ? [] : ["--server", server]),
    ...(workerd === undefined ? [] : workerd === true ? ["--workerd"] : ["--workerd", workerd]),
    ...["--filter", fullName],
    ...(seed === undefined ? [] : ["--seed", String(seed)]),
    ...(failure?.seed === undefined ? [] : ["--runs", "1"]),
    ...(timeoutMs === undefined ? [] : ["--timeout", String(timeoutMs / 1000)]),
  ];
  const quote = (word: string) => (/^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`);
  return `jsrpc conformance ${words.map(quote).join(" ")}`;
}

function checkOptions(options: ConformanceOptions): void {
  const unknown = Object.keys(options).find((name) => !OPTIONS.includes(name));
  if (unknown) throw new TypeError(`Unknown option "${unknown}". The options are: ${OPTIONS.join(", ")}.`);
  const { server, workerd, seed = 0, runs = 1, timeoutMs = 1, filter = [], knownFailing = [] } = options;
  if (server !== undefined && workerd !== undefined) throw new TypeError("Test either a server or workerd, not both.");
  if (server !== undefined) checkAddress(server);
  if (workerd !== undefined && workerd !== true && (typeof workerd !== "string" || workerd === "")) {
    throw new TypeError("workerd must be the path of a binary, or true.");
  }
  if (!Number.isInteger(seed) || seed < 0 || seed >= 2 ** 32) {
    throw new RangeError("The seed must be a whole number from 0 to 4294967295.");
  }
  if (!Number.isInteger(runs) || runs < 1 || seed + runs > 2 ** 32) {
    throw new RangeError("The number of runs must be a whole number above zero, and the last seed below 4294967296.");
  }
  if (!(timeoutMs > 0 && timeoutMs <= 3_600_000))
    throw new RangeError("The timeout must be above zero, and an hour at most.");
  if (![filter, knownFailing].every((list) => Array.isArray(list) && list.every((item) => typeof item === "string"))) {
    throw new TypeError("filter and knownFailing must be arrays of strings.");
  }
}

const since = (start: number): number => Math.round(performance.now() - start);
