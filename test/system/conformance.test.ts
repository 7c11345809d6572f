import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { type ConformanceReport, formatReport, runConformance } from "../../src/conformance.js";
import { startWorkerd } from "../../src/launcher/workerd.js";
import { current, dualGateOff, optionsFor, sink } from "../support/releases.js";

const suitesOf = ({ results }: ConformanceReport) => [...new Set(results.map(({ suite }) => suite))];
const directions = (...protocols: string[]) =>
  ["node-to-workerd", "workerd-to-node", "workerd-to-workerd"].flatMap((ends) =>
    protocols.map((by) => `${ends}-${by}`),
  );
const ONE_OF_EACH = [
  "externals/mixed",
  "callbacks/externals",
  "loopback/stream-in-a-chain",
  "late-push/reversed",
  "embargo/one-call",
  "round-trip/chain",
  "random",
];

test("the library passes every case against itself", async () => {
  const report = await runConformance({ runs: 25 });
  expect(report.ok, formatReport(report, "text")).toBe(true);
  expect(report.results.filter(({ status }) => status !== "passed")).toEqual([]);
});

test.each([
  { release: current, filter: [], suites: directions("pusher") },
  { release: dualGateOff, filter: ONE_OF_EACH, suites: directions("pusher", "sink") },
  { release: sink, filter: ONE_OF_EACH, suites: directions("sink") },
])(
  "workerd $release.version passes in both directions and against itself, by each protocol that it has",
  async ({ release, filter, suites }) => {
    const report = await runConformance({ workerd: release.binary, filter, runs: 10 });
    expect(report.ok, formatReport(report, "text")).toBe(true);
    expect(suitesOf(report)).toEqual(suites);
    expect(report.results.filter(({ status }) => status !== "passed")).toEqual([]);
  },
);

test("the Worker in the documentation is a whole fixture", async () => {
  const page = readFileSync(new URL("../../docs/conformance.md", import.meta.url), "utf8");
  const modules = { "main.js": /```js\n(import [^\n]*"cloudflare:workers".*?)```/s.exec(page)?.[1] ?? "" };
  await using workerd = await startWorkerd({ ...optionsFor(current), modules, entrypoints: ["Fixture"] });
  const report = await runConformance({ server: workerd.addresses.Fixture, runs: 10 });
  expect(report.ok, formatReport(report, "text")).toBe(true);
  expect(suitesOf(report)).toEqual(["node-to-server-pusher"]);
  expect(report.findings).toEqual(["It takes streams by ExternalPusher, and refuses StreamSink, which is not tested."]);
});
