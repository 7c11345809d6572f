import { once } from "node:events";
import { accessSync, constants, existsSync, mkdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { dirname, extname } from "node:path";
import { messageOf, printable, truncate } from "../trace/text.js";
import { type CaseResult, failsTheRun, tally } from "./judge/results.js";
import { formatReport, type ReportFormat } from "./report/format.js";
import { failureBlock, summaryLine } from "./report/text.js";
import { type Progress, runWithProgress } from "./runner.js";
import { CATALOGUE, filterBy, inAnySuite } from "./selection.js";
import { serveFixture } from "./suites/node-suite.js";

export interface CommandOptions {
  server?: string;
  workerd?: string | true;
  serve?: string;
  list?: boolean;
  filter?: string[];
  knownFailing?: string;
  report?: string[];
  seed?: number;
  runs?: number;
  timeout?: number;
}

const FORMATS: Record<string, ReportFormat | undefined> = { ".xml": "junit", ".json": "json", ".html": "html" };
/** One fault fails many cases, and a terminal holds only so many diagrams. */
const FULL_FAILURES = 10;

/** `jsrpc conformance`. Resolves with the exit code. */
export async function runCommand(options: CommandOptions): Promise<number> {
  try {
    if (options.list) list(options.filter ?? []);
    else if (options.serve !== undefined) await host(options.serve);
    else return await run(options);
    return 0;
  } catch (thrown) {
    console.error(`error: ${messageOf(thrown).split("\n").map(printable).join("\n")}`);
    return 2;
  }
}

function list(filter: readonly string[]): void {
  const selected = filterBy(filter);
  const cases = CATALOGUE.filter(({ name }) => inAnySuite(selected, name));
  const width = Math.max(...cases.map(({ name }) => name.length));
  console.log(cases.map(({ name, description }) => `${name.padEnd(width)}  ${description}`).join("\n"));
}

async function host(address: string): Promise<void> {
  const server = await serveFixture(address);
  const stopped = Promise.race([once(process, "SIGINT"), once(process, "SIGTERM")]);
  console.log(server.address);
  console.error("Hosting the conformance fixture. Press Ctrl-C to stop.");
  await stopped;
  await server.close({ timeoutMs: 0 });
}

async function run(options: CommandOptions): Promise<number> {
  const { server, workerd, filter, seed, runs, timeout } = options;
  const knownFailing = options.knownFailing === undefined ? undefined : readList(options.knownFailing);
  const files = (options.report ?? []).map((path) => ({ path, format: prepareReport(path) }));
  const terminal = new Terminal();
  const timeoutMs = timeout === undefined ? undefined : Math.ceil(timeout * 1000);
  const onResult = (result: CaseResult) => terminal.ended(result);
  const report = await runWithProgress(
    { server, workerd, filter, knownFailing, seed, runs, timeoutMs, onResult },
    terminal,
  );
  if (terminal.failures > FULL_FAILURES) {
    terminal.print(`\nThe first ${FULL_FAILURES} failures are shown in full. For the rest, use --filter or --report.`);
  }
  terminal.print(`\n${summaryLine(report)}`);
  for (const { path, format } of files) writeFileSync(path, formatReport(report, format));
  return report.ok ? 0 : 1;
}

function readList(path: string): string[] {
  try {
    const lines = readFileSync(path, "utf8").split("\n");
    return lines.map((line) => line.split("#")[0].trim()).filter(Boolean);
  } catch (thrown) {
    throw new Error(`Cannot read the list of known failures: ${messageOf(thrown)}`);
  }
}

/** A run may be long, so a report that cannot be written is refused before it. */
function prepareReport(path: string): ReportFormat {
  const format = FORMATS[extname(path).toLowerCase()];
  if (!format) throw new Error(`The name of the report "${path}" must end in .xml (JUnit), .json or .html.`);
  try {
    mkdirSync(dirname(path), { recursive: true });
    if (existsSync(path) && statSync(path).isDirectory()) throw new Error("it is a folder");
    accessSync(existsSync(path) ? path : dirname(path), constants.W_OK);
  } catch (thrown) {
    throw new Error(`Cannot write the report "${path}": ${messageOf(thrown)}`);
  }
  return format;
}

/** Results go to stdout. The state goes to stderr: as one changing line on a terminal, and now and then in a log. */
class Terminal implements Progress {
  failures = 0;
  readonly #live = process.stderr.isTTY;
  #total = 0;
  #done = 0;
  #shownAt = performance.now();

  started(subject: string, findings: readonly string[], cases: number): void {
    this.#total = cases;
    this.print([`E-order conformance of ${subject}`, ...findings, ""].map(printable).join("\n"));
  }

  running(suite: string, name: string, repeats: number): void {
    if (performance.now() - this.#shownAt < (this.#live ? 80 : 5000)) return;
    this.#shownAt = performance.now();
    const state = `[${this.#done}/${this.#total}] ${suite}/${name}${repeats > 0 ? ` (${repeats})` : ""}`;
    process.stderr.write(this.#live ? `\r\x1b[K${truncate(state, (process.stderr.columns || 80) - 1)}` : `${state}\n`);
  }

  ended(result: CaseResult): void {
    this.#done++;
    const { suite, name, status, note, failure } = result;
    if (failsTheRun(result)) this.print(failureBlock(result, ++this.failures > FULL_FAILURES));
    else if (status === "known-failure") this.print(printable(`known ${suite}/${name}: ${failure?.message}`));
    else if (note) this.print(printable(`${status === "skipped" ? "skip" : "ok  "} ${suite}/${name}: ${note}`));
  }

  suiteEnded(suite: string, results: readonly CaseResult[]): void {
    this.print(`${suite}: ${tally(results)}`);
  }

  print(text: string): void {
    if (this.#live) process.stderr.write("\r\x1b[K");
    console.log(text);
  }
}
