import { fork } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import type { Job, Report } from "./worker.js";

export interface FuzzOptions {
  readonly seed: number;
  readonly count: number;
  readonly memoryMiB: number;
  /** When to stop early. */
  readonly seconds?: number;
  /** How long one input may take. */
  readonly timeoutMs: number;
}

const WORKER = fileURLToPath(new URL("worker.ts", import.meta.url));
const REPOSITORY = fileURLToPath(new URL("../..", import.meta.url));
/** For loading and recording, before the first input. */
const START_TIMEOUT_MS = 60_000;

/** Runs the module `target`, which exports `run(seed)`, under the caps. */
export async function fuzz(target: URL, { seed, count, memoryMiB, seconds, timeoutMs }: FuzzOptions): Promise<Report> {
  const folder = mkdtempSync(join(tmpdir(), "jsrpc-fuzz-"));
  const job: Job = { target: target.href, seed, count, memoryMiB, seconds, progressFile: join(folder, "progress") };
  writeFileSync(job.progressFile, "");
  const running = (): number | undefined => {
    const bytes = readFileSync(job.progressFile);
    return bytes.length === 8 ? bytes.readDoubleLE() : undefined;
  };
  const execArgv = ["--import", "tsx", `--max-old-space-size=${Math.ceil(memoryMiB / 2)}`];
  const child = fork(WORKER, [JSON.stringify(job)], { cwd: REPOSITORY, execArgv });
  let report: Report | undefined;
  child.on("message", (message) => {
    report = message as Report;
  });

  let hung = false;
  let last = { seed: running(), since: performance.now() };
  const watchdog = setInterval(() => {
    const now = { seed: running(), since: performance.now() };
    if (now.seed !== last.seed) last = now;
    hung = now.since - last.since > (now.seed === undefined ? START_TIMEOUT_MS : timeoutMs);
    if (hung) child.kill("SIGKILL");
  }, 100);
  try {
    const [code, signal] = await once(child, "close");
    const fault = hung ? `A hang of over ${timeoutMs} ms.` : `The process crashed (${signal ?? code}).`;
    return report ?? { outcomes: {}, failures: [{ seed: running() ?? seed, fault }], peakMiB: 0 };
  } finally {
    clearInterval(watchdog);
    rmSync(folder, { recursive: true, force: true });
  }
}
