import { type CaseResult, type ConformanceReport, failsTheRun, tally } from "../conformance/judge/results.js";
import { failureBlock, summaryLine } from "../conformance/report/text.js";
import type { Progress } from "../conformance/runner.js";
import { printable, truncate } from "../trace/text.js";

/** One fault fails many cases, and a terminal holds only so many diagrams. */
const FULL_FAILURES = 10;

/** Results go to stdout. The state goes to stderr: as one changing line on a terminal, and now and then in a log. */
export class Terminal implements Progress {
  #failures = 0;
  readonly #live = process.stderr.isTTY;
  #total = 0;
  #done = 0;
  #shownAt = performance.now();

  started(subject: string, findings: readonly string[], cases: number): void {
    this.#total = cases;
    this.#print([`E-order conformance of ${subject}`, ...findings, ""].map(printable).join("\n"));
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
    if (failsTheRun(result)) this.#print(failureBlock(result, ++this.#failures > FULL_FAILURES));
    else if (status === "known-failure") this.#print(printable(`known ${suite}/${name}: ${failure?.message}`));
    else if (note) this.#print(printable(`${status === "skipped" ? "skip" : "ok  "} ${suite}/${name}: ${note}`));
  }

  suiteEnded(suite: string, results: readonly CaseResult[]): void {
    this.#print(`${suite}: ${tally(results)}`);
  }

  runEnded(report: ConformanceReport): void {
    if (this.#failures > FULL_FAILURES) {
      this.#print(`\nThe first ${FULL_FAILURES} failures are shown in full. For the rest, use --filter or --report.`);
    }
    this.#print(`\n${summaryLine(report)}`);
  }

  #print(text: string): void {
    if (this.#live) process.stderr.write("\r\x1b[K");
    console.log(text);
  }
}
