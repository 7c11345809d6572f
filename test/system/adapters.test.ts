import { execFile } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import own from "../../examples/adapters/capnp-jsrpc.mjs";
import capnweb from "../../examples/adapters/capnweb.mjs";
import comlink from "../../examples/adapters/comlink.mjs";
import { formatReport, runConformance } from "../../src/conformance.js";
import { samplesIn } from "../package/samples.js";
import { bundle, inRepo, scratch } from "../transport/support.js";
import { nodeBinary } from "./tools.js";

const example = (name) => inRepo(`examples/adapters/${name}`);

test("this library passes every case through its adapter", async () => {
  const report = await runConformance({ adapter: own });
  expect(
    report.results.filter(({ status }) => status !== "passed"),
    formatReport(report, "text"),
  ).toEqual([]);
});

test("the adapter in the documentation passes", async () => {
  const { code } = samplesIn("docs/conformance.md", "js").find(({ code }) => code.includes("comlink"));
  const adapter = join(scratch({ "adapter.mjs": bundle(code).text }), "adapter.mjs");
  const report = await runConformance({ adapter });
  expect(report.ok, formatReport(report, "text")).toBe(true);
});

test.each([capnweb, comlink])("$name fails just what its list says", async (adapter) => {
  const groups = readFileSync(example(`${adapter.name}.known.txt`), "utf8").split("\n\n");
  const applying = groups.filter((group) => process.version.startsWith("v20.") || !group.includes("Node 22"));
  const knownFailing = applying.join("\n").match(/^[^#\n]+/gm);
  const report = await runConformance({ adapter, knownFailing, timeoutMs: 1000 });
  expect(report.ok, formatReport(report, "text")).toBe(true);
});

test.each([
  { adapter: capnweb, feature: "hand-over" },
  { adapter: comlink, feature: "disposal" },
])("without $feature, $adapter.name passes random programs", async ({ adapter, feature }) => {
  const features = adapter.features.filter((each) => each !== feature);
  const report = await runConformance({ adapter: { ...adapter, features }, filter: ["random"], runs: 100 });
  expect(report.ok, formatReport(report, "text")).toBe(true);
});

test.each(readdirSync(example("findings")))("%s prints what it says, and uses nothing of ours", async (name) => {
  const path = example(`findings/${name}`);
  const text = readFileSync(path, "utf8");
  expect(text.match(/(?<=from ").*(?=")/g)).toEqual([name.split("-")[0]]);
  const { stdout } = await promisify(execFile)(nodeBinary(20), [path]);
  expect(stdout).toBe(/Prints: (.*\n)/.exec(text)[1]);
});
