/** One frame of a failed case, as the caller's end of the connection saw it. */
export interface FrameRecord {
  /** The server at the other end: `b` or `c`. */
  readonly party: string;
  /** `>` is from the caller, `<` to it. */
  readonly direction: ">" | "<";
  /** The type of the message, such as `call` or `return`. */
  readonly kind: string;
  /** A few words, for a diagram. */
  readonly summary: string;
  readonly text: string;
  /** Whether it carries or answers a call that the failure names. */
  readonly marked: boolean;
}

/** The first thing that was wrong with a case. */
export interface Failure {
  /**
   * `order`: a call overtook another. `delivery`: one was lost or repeated. `result`: one ended wrongly.
   * `hang` and `error`: the program did not reach its end. `leak`: something was left over.
   */
  readonly kind: "order" | "delivery" | "result" | "hang" | "error" | "leak";
  readonly message: string;
  /** The calls that the message names. */
  readonly labels?: readonly string[];
  /** One party's log, and the order of sending, which is always a right one. */
  readonly order?: {
    readonly party: string;
    readonly expected: readonly string[];
    readonly observed: readonly string[];
  };
  /** What the caller did, a line for each step. */
  readonly program?: readonly string[];
  readonly frames?: readonly FrameRecord[];
  /** The seed of a random program or schedule. */
  readonly seed?: number;
  /** A command that runs this again. */
  readonly replay?: string;
}

/** How one case went in one suite. */
export interface CaseResult {
  /** The two ends and the stream protocol, such as `node-to-workerd-pusher`. */
  readonly suite: string;
  /** Stable across releases, such as `externals/stream`. */
  readonly name: string;
  readonly description: string;
  /** `known-failure` is a failure that was expected; `unexpected-pass` is its opposite, and fails the run. */
  readonly status: "passed" | "failed" | "skipped" | "known-failure" | "unexpected-pass";
  readonly durationMs: number;
  /** Why it was skipped, or how many programs or schedules it ran. */
  readonly note?: string;
  readonly failure?: Failure;
}

/** The outcome of a run. The JSON report holds the same. */
export interface ConformanceReport {
  /** Whether no case is `failed` or an `unexpected-pass`. */
  readonly ok: boolean;
  /** What was tested, in words. */
  readonly subject: string;
  /** What was found out about it, such as its stream protocols. */
  readonly findings: readonly string[];
  readonly seed: number;
  readonly durationMs: number;
  readonly results: readonly CaseResult[];
}

/** Whether this result makes the command exit with 1. */
export function failsTheRun({ status }: CaseResult): boolean {
  return status === "failed" || status === "unexpected-pass";
}

/** How many results have that status. */
export function countOf(results: readonly CaseResult[], status: CaseResult["status"]): number {
  return results.filter((result) => result.status === status).length;
}

/** Such as `80 passed, 2 failed`. */
export function tally(results: readonly CaseResult[]): string {
  const names = [
    ["passed", "passed"],
    ["failed", "failed"],
    ["unexpected-pass", "passed but listed as failing"],
    ["known-failure", "failed as listed"],
    ["skipped", "skipped"],
  ] as const;
  const counts = names.map(([status, name]) => [countOf(results, status), name] as const);
  return counts.flatMap(([count, name]) => (count > 0 ? `${count} ${name}` : [])).join(", ");
}

/** The results of each suite, in the order of the run. */
export function bySuite(results: readonly CaseResult[]): [suite: string, results: CaseResult[]][] {
  const suites = [...new Set(results.map(({ suite }) => suite))];
  return suites.map((suite) => [suite, results.filter((result) => result.suite === suite)]);
}

/** What a report says of an `unexpected-pass`. */
export const UNEXPECTED_PASS = "This case is listed as known to fail, but it passed. Remove it from the list.";
