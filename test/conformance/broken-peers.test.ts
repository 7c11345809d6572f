import { afterAll, describe, expect, test } from "vitest";
import { type ConformanceOptions, formatReport, runConformance, serveFixture } from "../../src/conformance.js";
import { CallParams } from "../../src/generated/js-rpc.js";
import * as faults from "./broken-peers.js";

const fixture = await serveFixture();
afterAll(() => fixture.close({ timeoutMs: 0 }));

async function against(fault: faults.Fault, filter: string[], options?: ConformanceOptions) {
  const report = await runConformance({ server: await faults.withFault(fixture.address, fault), filter, ...options });
  const verdicts = report.results.map(({ suite, name, failure }) => [
    `${suite.split("-").at(-1)} ${name}`,
    failure?.kind,
  ]);
  return { report, verdicts: Object.fromEntries(verdicts) };
}

describe.each([
  {
    peer: "awaits externals before dispatch",
    fault: faults.awaitsExternals,
    fails: ["externals/stream", "externals/signal", "late-push/stream", "promises/externals"],
    passes: ["plain/two", "getters/between-calls"],
  },
  {
    peer: "skips embargoes",
    fault: faults.skipsEmbargoes,
    fails: ["embargo/one-call", "embargo/several-calls", "embargo/chained-promises"],
    passes: ["plain/two", "externals/mixed"],
  },
  {
    peer: "lets small messages overtake large ones",
    fault: faults.smallOvertakesLarge,
    fails: ["large/between-small", "large/on-promise", "getters/after-large"],
    passes: ["plain/two", "externals/mixed"],
  },
  {
    peer: "runs getters first",
    fault: faults.gettersFirst,
    fails: ["getters/between-calls", "getters/after-externals"],
    passes: ["plain/two", "getters/only"],
  },
  {
    peer: "swaps neighbouring calls",
    fault: faults.swapsNeighbours,
    fails: ["plain/two", "duplicates/alternating"],
    passes: ["round-trip/chain"],
  },
])("a peer that $peer", ({ fault, fails, passes }) => {
  test("fails the cases for that fault, on order and under both protocols, and passes others", async () => {
    const { report, verdicts } = await against(fault, [...fails, ...passes]);
    const wanted = ["pusher", "sink"].flatMap((protocol) =>
      [...fails, ...passes].map((name) => [`${protocol} ${name}`, fails.includes(name) ? "order" : undefined]),
    );
    expect(verdicts).toEqual(Object.fromEntries(wanted));
    expect(report.ok).toBe(false);
  });
});

test("a failure shows both orders, and marks the two calls in a diagram of the frames", async () => {
  const { report } = await against(faults.swapsNeighbours, ["node-to-server-pusher/plain/two"]);
  expect(report.results[0].failure?.order).toEqual({ party: "b", expected: ["1", "2"], observed: ["2", "1"] });
  const text = formatReport(report, "text");
  expect(text).toContain("Call 2 overtook call 1.\n    expected at b: 1, 2\n    observed at b: 2, 1");
  expect(text).toMatch(/│── q\d record\("1"\) ─+>│ \*\n +│── q\d record\("2"\) ─+>│ \*\n +│<╌ q\d returns 0 ╌+│ \*/);
  expect(text).toMatch(/jsrpc conformance --server 127\.0\.0\.1:\d+ --filter node-to-server-pusher\/plain\/two\n/);
});

test("a random program finds a fault, is shrunk to a few steps, and fails again from its seed alone", async () => {
  const filter = ["node-to-server-pusher/random/programs"];
  const { failure } = (await against(faults.gettersFirst, filter)).report.results[0];
  expect(failure?.kind).toBe("order");
  expect(failure?.program?.length).toBeLessThanOrEqual(5);
  expect(failure?.program?.join("\n")).toContain("tick");
  expect(failure?.replay).toContain(`--seed ${failure?.seed} --runs 1`);
  const again = await against(faults.gettersFirst, filter, { seed: failure?.seed, runs: 1 });
  expect(again.report.results[0].failure?.kind).toBe("order");
}, 120_000);

test("a peer that swaps the chunks of a stream fails on its bytes", async () => {
  const { report } = await against(faults.swapsChunks, ["node-to-server-pusher/bytes/argument"]);
  expect(report.results[0].failure?.message).toMatch(/wrong from chunk 0.*expected 0×1 1×2 .*observed 1×2 0×1 /);
});

test("a peer that stalls fails at the timeout, naming the calls that never ended", async () => {
  const filter = ["node-to-server-sink/externals/first"];
  const { report } = await against(faults.stallsOnExternals, filter, { timeoutMs: 400 });
  expect(report.results[0].failure).toMatchObject({ kind: "hang", message: expect.stringContaining("1, 2, 3") });
});

test("a peer that needs a second round trip for a chain fails", async () => {
  const filter = ["node-to-server-pusher/round-trip/chain"];
  const { report } = await against(faults.refusesToPipeline, filter, { timeoutMs: 400 });
  expect(report.results[0].failure?.message).toContain("only one round trip");
});

describe("a peer whose first call with a feature fails", () => {
  const NO_BLOB = 'Could not serialize object of type "Blob".';
  const NO_SIGNAL = "AbortSignal serialization is not enabled.";
  // Call 0 opens the fixture.
  const outcomeOf = async (name: string, call: number, error: string) => {
    const fault = faults.failsCalls((_, index) => index === call, error);
    const { report } = await against(fault, [`node-to-server-pusher/${name}`]);
    return [report.ok, report.results[0].status, report.results[0].failure?.message];
  };

  test.each([
    ["externals/blob", 2, NO_BLOB],
    ["externals/blob", 2, "internal error; reference = 1"],
    ["callbacks/signal", 1, NO_SIGNAL],
  ])("skips %s if call %i is refused with: %s", async (name, call, error) => {
    expect(await outcomeOf(name, call, error)).toEqual([true, "skipped", undefined]);
  });

  test.each([
    ["externals/blob", 2, "out of memory"],
    ["externals/blob", 1, "internal error; reference = 1"],
    ["callbacks/signal", 1, "out of memory"],
  ])("fails %s, and gives the cause, if call %i fails with: %s", async (name, call, error) => {
    expect(await outcomeOf(name, call, error)).toEqual([false, "failed", `Call ${call} failed: ${error}`]);
  });

  test("is still tested by a stream protocol that it did not refuse, and fails with the cause", async () => {
    const byPusher = ({ call }) => call.params.content.as(CallParams).resultsStreamHandler.which === "externalPusher";
    const fault = faults.failsCalls((js) => js.externals > 0 && byPusher(js), "out of memory");
    const { report } = await against(fault, ["externals/first"]);
    expect(report.results.map(({ suite, failure }) => [suite, failure?.message])).toEqual([
      ["node-to-server-pusher", "Call 1 failed: out of memory"],
      ["node-to-server-sink", undefined],
    ]);
    expect(report.ok).toBe(false);
  });
});

test("a peer that is slow but right passes", async () => {
  const filter = ["embargo/one-call", "late-push/reversed", "loopback/then-stub", "round-trip/chain", "random"];
  const { report } = await against(faults.slowButRight, filter, { runs: 3 });
  expect(report.ok, formatReport(report, "text")).toBe(true);
});

test("a known failure still runs, and fails the run once it passes", async () => {
  const statuses = async (knownFailing: string[]) => {
    const filter = ["node-to-server-sink/plain/two", "node-to-server-sink/getters/between-calls"];
    const { report } = await against(faults.gettersFirst, filter, { knownFailing });
    return [report.ok, ...report.results.map(({ status }) => status)];
  };
  expect(await statuses(["getters/between-calls"])).toEqual([true, "passed", "known-failure"]);
  expect(await statuses(["*-sink/getters/*", "plain/two"])).toEqual([false, "unexpected-pass", "known-failure"]);
  expect(await statuses(["*-pusher/getters/*"])).toEqual([false, "passed", "failed"]);
});
