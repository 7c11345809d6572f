import { expect, test } from "vitest";
import { type CaseResult, type ConformanceReport, formatReport } from "../../src/conformance.js";

const HOSTILE = `</pre></svg><script>alert("&'")</script>]]>\u001b[2J\u0000\ud800\uffff`;
const result = (name: string, rest: Partial<CaseResult>): CaseResult => ({
  suite: "node-to-server-sink",
  name,
  description: "A sentence.",
  status: "passed",
  durationMs: 1500,
  ...rest,
});
const frame = { party: "b", direction: ">", kind: "call", summary: HOSTILE, text: HOSTILE, marked: true } as const;
const failure = {
  kind: "order",
  message: HOSTILE,
  order: { party: "b", expected: ["1", HOSTILE], observed: [HOSTILE, "1"] },
  program: [HOSTILE],
  frames: [frame, { ...frame, party: "c" }],
  replay: HOSTILE,
} as const;
const report: ConformanceReport = {
  ok: false,
  subject: HOSTILE,
  findings: [HOSTILE],
  seed: 1,
  durationMs: 7500,
  results: [
    result("a/passes", {}),
    result("a/fails", { status: "failed", failure }),
    result("a/skipped", { status: "skipped", note: HOSTILE }),
    result("a/known", { status: "known-failure", failure }),
    result("a/mended", { status: "unexpected-pass" }),
  ],
};

test.each(["text", "junit", "html"] as const)(
  "a peer's text puts no control character into the %s report",
  (format) => {
    const written = formatReport(report, format);
    expect(written).toContain("\\u{1b}[2J\\u{0}\\u{d800}\\u{ffff}");
    expect(written.replaceAll("\n", "")).not.toMatch(/\p{C}/u);
  },
);

test.each(["junit", "html"] as const)("a peer's text stays text in the %s report", (format) => {
  const written = formatReport(report, format);
  expect(written).toContain("&#60;script&#62;alert(&#34;&#38;&#39;&#34;)");
  expect(written).not.toMatch(/<script|]]>|alert\("/);
});

test("the JUnit report counts an unexpected pass as a failure, and a known failure as skipped", () => {
  const xml = formatReport(report, "junit");
  expect(xml).toContain(
    '<testsuite name="node-to-server-sink" tests="5" failures="2" errors="0" skipped="2" time="7.500">',
  );
  const outcomes = [...xml.matchAll(/<testcase [^>]* name="(.*?)"[^>]*>\s*(?:<(failure|skipped))?/g)];
  expect(outcomes.map(([, name, outcome]) => `${name} ${outcome}`)).toEqual([
    "a/passes undefined",
    "a/fails failure",
    "a/skipped skipped",
    "a/known skipped",
    "a/mended failure",
  ]);
});

test("the HTML report loads nothing, and each of its links has a target", () => {
  const html = formatReport(report, "html");
  expect(html).not.toMatch(/\bsrc=|<link|url\(|href="[^#]/);
  const targets = [...html.matchAll(/href="#(.*?)"/g)].map(([, id]) => html.includes(`id="${id}"`));
  expect(targets).toEqual([true, true, true]);
});

test("the JSON report is the report itself", () => {
  expect(JSON.parse(formatReport(report, "json"))).toEqual(report);
});

test("a long order is cut down to where it first differs", () => {
  const expected = Array.from({ length: 100 }, (_, index) => String(index + 1));
  const order = { party: "b", expected, observed: expected.with(49, "51").with(50, "50") };
  const results = [result("a/long", { status: "failed", failure: { kind: "order", message: "", order } })];
  expect(formatReport({ ...report, results }, "text")).toMatch(/observed at b: …, 46, 47, 48, 49, 51, 50, 52, .*, …\n/);
});

test("an unknown format is refused with the list of formats", () => {
  expect(() => formatReport(report, "toString" as never)).toThrow("text, json, junit, html");
});
