import {
  bySuite,
  type CaseResult,
  type ConformanceReport,
  countOf,
  failsTheRun,
  UNEXPECTED_PASS,
} from "../judge/results.js";
import { type Markup, markup } from "./markup.js";
import { describeFailure } from "./text.js";

const time = (milliseconds: number): string => (milliseconds / 1000).toFixed(3);

/** JUnit XML, in which a known failure counts as skipped. */
export function junitReport({ results, durationMs }: ConformanceReport): string {
  const suites = bySuite(results).map(([name, own]) => {
    const total = own.reduce((sum, result) => sum + result.durationMs, 0);
    return markup`  <testsuite name="${name}" ${counts(own)} time="${time(total)}">\n${own.map(testCase)}  </testsuite>\n`;
  });
  return markup`<?xml version="1.0" encoding="UTF-8"?>
<testsuites name="jsrpc conformance" ${counts(results)} time="${time(durationMs)}">
${suites}</testsuites>
`.text;
}

function counts(results: readonly CaseResult[]): Markup {
  const skipped = countOf(results, "skipped") + countOf(results, "known-failure");
  return markup`tests="${results.length}" failures="${results.filter(failsTheRun).length}" errors="0" skipped="${skipped}"`;
}

function testCase(result: CaseResult): Markup {
  const { suite, name, status, failure, note, durationMs } = result;
  const start = markup`    <testcase classname="${suite}" name="${name}" time="${time(durationMs)}"`;
  if (status === "passed") return markup`${start}/>\n`;
  const details = describeFailure(result).join("\n");
  const body = failsTheRun(result)
    ? markup`<failure type="${failure?.kind ?? status}" message="${failure?.message ?? UNEXPECTED_PASS}">${details}</failure>`
    : markup`<skipped message="${failure ? `Known to fail: ${failure.message}` : note}"/>`;
  return markup`${start}>\n      ${body}\n    </testcase>\n`;
}
