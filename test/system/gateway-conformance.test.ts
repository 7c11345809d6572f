import { afterAll, expect, test } from "vitest";
import { formatReport, runConformance } from "../../src/conformance.js";
import { startWorker } from "../workers/support.js";

/** Random programs for each way of serving and each stream protocol. */
const runs = Number(process.env.GATEWAY_RUNS ?? 10);

const worker = await startWorker(new URL("../workers/fixture.js", import.meta.url), {
  // The programs pass signals through native calls.
  compatibilityFlags: ["enable_abortsignal_rpc"],
  experimental: true,
  durableObjects: { ROOMS: "Room" },
  extra: { bindings: ['(name = "FIXTURE", service = (name = "main", entrypoint = "Fixture"))'] },
});
afterAll(() => worker.stop());

test.each([
  ["calls on a path into a native result are not overtaken once it has arrived", 894],
  ["a chain that waits for one native result can wait for another", 751],
])("%s", async (_, seed) => {
  const only = { seed, runs: 1, filter: ["pusher/random"] };
  const report = await runConformance({ server: `${worker.ws}/binding`, ...only });
  expect(report.ok, formatReport(report, "text")).toBe(true);
});

test.each(["binding", "object-stub", "class", "object"])(
  "the fixture keeps e-order behind acceptRpc, served as a %s",
  async (served) => {
    const report = await runConformance({ server: `${worker.ws}/${served}`, runs });
    expect(report.ok, formatReport(report, "text")).toBe(true);
    expect(report.results.filter(({ status }) => status !== "passed")).toEqual([]);
  },
  120_000 + 1000 * runs,
);
