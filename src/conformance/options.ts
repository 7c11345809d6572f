import { withoutSecrets } from "../platform/urls.js";
import { type AdapterSource, fileOf } from "./adapter/load.js";
import type { CaseResult } from "./judge/results.js";
import { checkAddress } from "./network/tap.js";

/** Options of `runConformance`. They mirror those of the command. With nothing else to test, the library tests itself. */
export interface ConformanceOptions {
  /** The address or ws: URL of a server that hosts the fixture. */
  readonly server?: string;
  /** The path of a workerd binary, or `true` for that of the installed `workerd` package. */
  readonly workerd?: string | true;
  /** Another RPC library: its adapter, or the path or `file:` URL of a module whose default export is that. */
  readonly adapter?: AdapterSource;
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

const OPTIONS = ["server", "workerd", "adapter", "filter", "knownFailing", "seed", "runs", "timeoutMs", "onResult"];

/** Throws for an option that is unknown or wrong. */
export function checkOptions(options: ConformanceOptions): void {
  const unknown = Object.keys(options).find((name) => !OPTIONS.includes(name));
  if (unknown) throw new TypeError(`Unknown option "${unknown}". The options are: ${OPTIONS.join(", ")}.`);
  const { server, workerd, adapter, seed = 0, runs = 1, timeoutMs = 1, filter = [], knownFailing = [] } = options;
  if (server !== undefined && workerd !== undefined) throw new TypeError("Test either a server or workerd, not both.");
  if (adapter !== undefined && (server ?? workerd) !== undefined) {
    throw new TypeError("An adapter's library is tested against itself, so leave out server and workerd.");
  }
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

/** The command that runs one case again, with the seed that it failed on, if any. */
export function replayOf(options: ConformanceOptions, fullName: string, failedSeed: number | undefined): string {
  const { server, workerd, adapter, timeoutMs } = options;
  const seed = failedSeed ?? options.seed;
  const file = adapter === undefined ? undefined : fileOf(adapter);
  if (adapter !== undefined && file === undefined) {
    const rest = JSON.stringify({
      filter: [fullName],
      seed,
      runs: failedSeed === undefined ? undefined : 1,
      timeoutMs,
    });
    return `runConformance({ adapter, ...${rest} })`;
  }
  const words = [
    ...(server === undefined ? [] : ["--server", withoutSecrets(server)]),
    ...(workerd === undefined ? [] : workerd === true ? ["--workerd"] : ["--workerd", workerd]),
    ...(file === undefined ? [] : ["--adapter", file]),
    ...["--filter", fullName],
    ...(seed === undefined ? [] : ["--seed", String(seed)]),
    ...(failedSeed === undefined ? [] : ["--runs", "1"]),
    ...(timeoutMs === undefined ? [] : ["--timeout", String(timeoutMs / 1000)]),
  ];
  const quote = (word: string) => (/^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`);
  return `jsrpc conformance ${words.map(quote).join(" ")}`;
}
