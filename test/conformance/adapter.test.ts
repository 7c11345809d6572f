import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { describe, expect, test } from "vitest";
import own from "../../examples/adapters/capnp-jsrpc.mjs";
import { INCIDENTAL_PAYLOADS } from "../../src/conformance/cases/incidental.js";
import { CASES } from "../../src/conformance/cases/named-cases.js";
import { isSound } from "../../src/conformance/judge/shrink.js";
import { FEATURES, needsOf } from "../../src/conformance/programs/features.js";
import { generate } from "../../src/conformance/programs/generate.js";
import { Random } from "../../src/conformance/programs/random.js";
import { formatReport, runConformance } from "../../src/conformance.js";
import { scratch } from "../transport/support.js";
import { portForEachCall, tinyRpc } from "./tiny-rpc.js";

async function run(adapter, filter: string[], options = {}) {
  const report = await runConformance({ adapter, filter, runs: 10, ...options });
  const verdicts = report.results.map(({ name, status, failure }) => [name, failure?.kind ?? status]);
  return { report, verdicts: Object.fromEntries(verdicts), failure: report.results[0].failure };
}

test("this library passes through its adapter", async () => {
  const filter = ["externals/mixed", "loopback/then-stub", "disposal/after-calls", "round-trip/chain", "random"];
  const { report, verdicts } = await run(own, filter);
  expect(Object.values(verdicts), formatReport(report, "text")).toEqual(filter.map(() => "passed"));
  expect([report.subject, report.findings]).toEqual(["capnp-jsrpc", []]);
});

test("what a library lacks is skipped by name, unless the case is about something else", async () => {
  const { report } = await run(tinyRpc(), ["plain/two", "externals/several", "three-parties/to-the-host", "random"]);
  expect(report.results.map(({ status, note }) => [status, note])).toEqual([
    ["passed", undefined],
    ["skipped", "It lacks callbacks, signals."],
    ["skipped", "It lacks hand-over."],
    ["passed", "10 programs"],
  ]);
  const features = own.features.filter((feature) => feature !== "signals");
  const spared = await run({ ...own, features }, ["promises/then-stub"]);
  expect(spared.report.results[0]).toMatchObject({ status: "passed", note: "without signals" });
  expect(CASES.map(({ name }) => name)).toEqual(expect.arrayContaining([...INCIDENTAL_PAYLOADS]));
});

test("a random program needs no more than the library has, whatever that is, and can run to its end", () => {
  const used = new Set();
  for (let seed = 0; seed < 1500; seed++) {
    const random = new Random(seed);
    const features = FEATURES.filter(() => random.chance(0.7));
    const program = generate(seed, false, features);
    const needs = needsOf(program);
    for (const need of needs) used.add(need);
    expect([seed, needs.filter((need) => !features.includes(need)), isSound(program.steps)]).toEqual([seed, [], true]);
  }
  expect(FEATURES.filter((feature) => !used.has(feature))).toEqual(["http", "blobs", "refusal"]);
});

describe("a planted bug", () => {
  const isLarge = ({ args }) => args[1] instanceof Uint8Array;
  const decodesLargeCallsLater = { receive: (call, run) => (isLarge(call) ? setTimeout(run, 2) : run()) };

  test("that puts off large calls fails those cases on order, and passes others", async () => {
    const { report, verdicts } = await run(tinyRpc(decodesLargeCallsLater), ["plain/two", "large/between-small"]);
    expect([report.ok, verdicts]).toEqual([false, { "plain/two": "passed", "large/between-small": "order" }]);
  });

  test("is found by a random program, which is shrunk to two calls and fails again from its seed", async () => {
    const adapter = tinyRpc({ receive: (call, run) => (call.name === "fail" ? setImmediate(run) : run()) });
    const { failure } = await run(adapter, ["random"], { runs: 200 });
    expect(failure.program.slice(1).join("; ")).toMatch(/^([bc])\.fail\("\d+"\); \1\.record\("\d+"\)$/);
    expect(failure.replay).toContain(`"seed":${failure.seed},"runs":1`);
    expect((await run(adapter, ["random"], { seed: failure.seed, runs: 1 })).failure.message).toBe(failure.message);
  });

  test("that depends on the order among ports is found, and the diagram shows the ports", async () => {
    const describe = (message) => (Array.isArray(message) ? `args ${message}` : undefined);
    const { failure, report } = await run(tinyRpc({ ...portForEachCall, describe }), ["plain/two"]);
    expect(failure).toMatchObject({ message: "Call 2 overtook call 1.", seed: expect.any(Number) });
    expect(formatReport(report, "text")).toMatch(/port 3: args 2 ─+>│ \*/);
  });

  test("that loses a call is a hang, and is shrunk to that call", async () => {
    const adapter = tinyRpc({ receive: (call, run) => call.name === "missing" || run() });
    const { failure } = await run(adapter, ["random"], { runs: 200, timeoutMs: 200 });
    expect(failure).toMatchObject({ kind: "hang", program: [expect.any(String), expect.stringContaining("missing")] });
  });

  test("that waits for each reply fails the case for one round trip", async () => {
    const lazy = (promise) =>
      new Proxy(promise, {
        get: (_, name) =>
          name === "then" ? promise.then.bind(promise) : (...args) => lazy(promise.then((stub) => stub[name](...args))),
      });
    const connect = async (port) => {
      const root = await own.connect(port);
      const create = (label) => lazy(Promise.resolve(root.create(label)));
      return { log: () => root.log(), record: (label) => root.record(label), create };
    };
    const adapter = { ...own, features: ["targets", "pipelining"], connect };
    const { verdicts, report } = await run(adapter, ["promises/pipelined", "round-trip/chain"], { timeoutMs: 200 });
    expect(verdicts).toEqual({ "promises/pipelined": "passed", "round-trip/chain": "hang" });
    expect(report.results[1].failure.message).toContain("only one round trip");
  });
});

test("a library that is right passes, though it sends by a timer", async () => {
  const send = (call, port) => setTimeout(() => port.postMessage(call), 3);
  expect((await run(tinyRpc({ send }), ["plain/two", "errors/throw"])).report.ok).toBe(true);
});

test("a library may transfer its streams", async () => {
  const send = (call, port) =>
    port.postMessage(
      call,
      call.args.filter((each) => each instanceof ReadableStream),
    );
  const { verdicts } = await run(tinyRpc({ send, features: ["bytes", "streams"] }), ["externals/first"]);
  expect(verdicts).toEqual({ "externals/first": "passed" });
});

test("a run leaves no listener on the process, even after a set-up error", async () => {
  const count = () => process.listenerCount("uncaughtException") + process.listenerCount("unhandledRejection");
  const before = count();
  await run(tinyRpc(), ["plain/two"]);
  await expect(run(tinyRpc({ connect() {} }), [])).rejects.toThrow();
  expect(count()).toBe(before);
});

const fails = (message) => () => {
  throw new Error(message);
};

test.each([
  [{ name: "" }, "needs a name"],
  [{ serve: undefined }, "needs the function serve(port, target)"],
  [{ conect() {} }, 'unknown member "conect". The members are: name, features, serve, connect'],
  [{ features: "bytes" }, "needs an array of features"],
  [{ features: ["pipelines"] }, 'unknown feature "pipelines". The features are: targets,'],
  [{ features: ["duplicates"] }, "needs the function dup(stub)"],
  [{ Target: {} }, "must have a class as its Target"],
  [{ share() {} }, "share() must return the object"],
  [{ serve: fails("no port") }, "serve() failed: no port"],
  [{ serve: async () => fails("later")() }, "serve() failed: later"],
  [{ serve() {} }, /no message moved for 0.2 s.\nCheck that serve\(\) answers/],
  [{ connect() {} }, "connect() failed: it must return a stub, but gave undefined"],
  [{ connect: () => ({}) }, "The stub has no method "],
  [{ connect: () => new Promise(() => {}) }, "connect() never ended"],
  [{ features: ["disposal"], dispose: fails("twice") }, "dispose() failed: twice"],
])("an adapter with %o is a set-up error", async (members, message) => {
  await expect(run(tinyRpc(members), [], { timeoutMs: 200 })).rejects.toThrow(message);
});

test("an adapter goes with neither a server nor workerd", async () => {
  await expect(run(tinyRpc(), [], { workerd: true })).rejects.toThrow("leave out server and workerd");
});

test("an adapter may be named by a path or a URL", async () => {
  const path = join(scratch({}), "my adapter.mjs");
  writeFileSync(path, "export default { name: 'named' };");
  for (const source of [path, pathToFileURL(path), pathToFileURL(path).href]) {
    await expect(run(source, [])).rejects.toThrow(`The adapter "${path}" needs the function serve`);
  }
});
