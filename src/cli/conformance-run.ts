import { once } from "node:events";
import { accessSync, constants, existsSync, mkdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { dirname, extname } from "node:path";
import type { CaseResult } from "../conformance/judge/results.js";
import { formatReport, type ReportFormat } from "../conformance/report/format.js";
import { runWithProgress } from "../conformance/runner.js";
import { CATALOGUE, filterBy, inAnySuite } from "../conformance/selection.js";
import { serveFixture } from "../conformance/suites/own-fixture.js";
import { messageOf, printable } from "../trace/text.js";
import { Terminal } from "./conformance-progress.js";

/** The flags of `jsrpc conformance`, as commander gives them. */
export interface CommandOptions {
  server?: string;
  workerd?: string | true;
  adapter?: string;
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
  const { server, workerd, adapter, filter, seed, runs, timeout } = options;
  const knownFailing = options.knownFailing === undefined ? undefined : readList(options.knownFailing);
  const files = (options.report ?? []).map((path) => ({ path, format: prepareReport(path) }));
  const terminal = new Terminal();
  const timeoutMs = timeout === undefined ? undefined : Math.ceil(timeout * 1000);
  const onResult = (result: CaseResult) => terminal.ended(result);
  const report = await runWithProgress(
    { server, workerd, adapter, filter, knownFailing, seed, runs, timeoutMs, onResult },
    terminal,
  );
  terminal.runEnded(report);
  for (const { path, format } of files) writeFileSync(path, formatReport(report, format));
  return report.ok ? 0 : 1;
}

function readList(path: string): string[] {
  try {
    const bytes = readFileSync(path);
    // PowerShell writes UTF-16. The names are ASCII, so a zero byte gives that away where no mark does.
    const encoding =
      bytes[0] === 0xfe || bytes[0] === 0 ? "utf-16be" : bytes[0] === 0xff || bytes[1] === 0 ? "utf-16le" : "utf-8";
    const lines = new TextDecoder(encoding).decode(bytes).split(/[\r\n]/);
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
