import { printable } from "../../trace/text.js";
import {
  type CaseResult,
  type ConformanceReport,
  type Failure,
  failsTheRun,
  tally,
  UNEXPECTED_PASS,
} from "../judge/results.js";
import { textDiagram } from "./diagram.js";

const MAX_LABELS = 24;
const MAX_PROGRAM_LINES = 30;

/** Such as `1.5 s`. */
export const seconds = (milliseconds: number): string => `${(milliseconds / 1000).toFixed(1)} s`;

/** Both orders, cut down to the place where they first differ. */
export function nearDifference({ expected, observed }: NonNullable<Failure["order"]>): [string[], string[]] {
  const length = Math.max(expected.length, observed.length);
  const difference = expected.findIndex((label, index) => label !== observed[index]);
  const start = Math.max(0, Math.min((difference < 0 ? expected.length : difference) - 4, length - MAX_LABELS));
  const end = start + MAX_LABELS;
  const cut = (labels: readonly string[]) => [
    ...(start > 0 ? ["…"] : []),
    ...labels.slice(start, end),
    ...(labels.length > end ? ["…"] : []),
  ];
  return [cut(expected), cut(observed)];
}

/** A listing, without the end of a long one. */
export function shortProgram(lines: readonly string[]): readonly string[] {
  const more = lines.length - MAX_PROGRAM_LINES;
  return more > 1 ? [...lines.slice(0, MAX_PROGRAM_LINES), `// and ${more} more steps`] : lines;
}

/** What is wrong with a case, a line at a time. With `brief`, without the program and the frames. */
export function describeFailure({ failure, description, note }: CaseResult, brief = false): string[] {
  if (!failure) return [UNEXPECTED_PASS];
  const { message, order, program = [], frames = [], replay } = failure;
  const lines = brief ? [message] : [note ? `${description} (${note})` : description, "", message];
  if (order) {
    const [expected, observed] = nearDifference(order);
    lines.push(
      `  expected at ${order.party}: ${expected.join(", ")}`,
      `  observed at ${order.party}: ${observed.join(", ")}`,
    );
  }
  const section = (title: string, body: readonly string[]) => {
    if (!brief && body.length > 0) lines.push("", title, ...body.map((line) => `  ${line}`));
  };
  section("Program:", shortProgram(program));
  section("Frames, as the caller sent and received them:", frames.length > 0 ? textDiagram(frames) : []);
  section("Replay:", replay ? [replay] : []);
  return lines.map(printable);
}

/** A failed case under its name, for a terminal. */
export function failureBlock(result: CaseResult, brief = false): string {
  const body = describeFailure(result, brief).map((line) => `  ${line}`.trimEnd());
  return [printable(`FAIL ${result.suite}/${result.name}`), ...body, ""].join("\n");
}

/** Such as `PASS: 80 passed, in 1.5 s`. */
export function summaryLine({ ok, results, durationMs }: ConformanceReport): string {
  return `${ok ? "PASS" : "FAIL"}: ${tally(results)}, in ${seconds(durationMs)}`;
}

/** The subject, each failure in full, and the summary. */
export function textReport(report: ConformanceReport): string {
  const head = [`E-order conformance of ${report.subject}`, ...report.findings, ""].map(printable);
  const failures = report.results.filter(failsTheRun).map((result) => failureBlock(result));
  return [...head, ...failures, summaryLine(report), ""].join("\n");
}
