import { WorkerEntrypoint, withCallOptions } from "capnp-jsrpc";
import { connect, serve } from "capnp-jsrpc/node";
import { expect, onTestFinished, test } from "vitest";
import { FrameParser } from "../../../src/capnp/wire/frames.js";
import { Budget } from "../../../src/jsrpc/service/budget.js";
import { DEFAULT_WIRE_LIMITS } from "../../../src/options/wire-limits.js";
import { eventually } from "../../support/eventually.js";
import { collect, deferred, failure, linked, settle, textOf } from "../../support/link.js";

const MiB = 1 << 20;
const times = (length, make) => Array.from({ length }, (_, index) => make(index));

const SHAPES = {
  "empty objects": () => ({}),
  "empty arrays": () => [],
  "arrays of holes": () => new Array(30),
  "short texts": (index) => index.toString(36),
  fractions: (index) => [index + 0.5, null],
  "objects of many shapes": (index) => ({ [`k${index}`]: 0 }),
  "objects with an index": () => ({ a: 0, 30: 0 }),
  records: (id) => ({ id, name: `User ${id}`, 名前: "ada", score: id + 0.5, tags: ["a", "b"] }),
  Dates: () => new Date(0),
  Maps: () => new Map([[1, 2]]),
  views: () => new Uint8Array(1),
};

test.each(Object.keys(SHAPES))(
  "%s count for no less memory than they take, and for under five times that",
  async (shape) => {
    const items = times(40_000, SHAPES[shape]);
    const kept = [];
    const service = { keep: (value) => void kept.push(value) };
    const used = async () => collect().then(() => process.memoryUsage().heapUsed);
    const { api } = linked(service);
    await api.keep(items.slice(0, 1000));
    const before = await used();
    await api.keep(items);
    const taken = (await used()) - before;
    const within = (maxDecodedBytes) => linked(service, {}, { limits: { maxDecodedBytes } }).api.keep(items);
    expect((await failure(within(0.9 * taken))).message).toContain("maxDecodedBytes");
    // The sender's objects have made those shapes already.
    await within((shape === "objects of many shapes" ? 8 : 5) * taken);
  },
);

test("a frame's header reserves little, and no part of it more than four times what has come", () => {
  const parser = new FrameParser(DEFAULT_WIRE_LIMITS);
  const feed = (chunk) => parser.push(chunk) ?? parser.next();
  feed(new Uint8Array(Uint32Array.of(0, MiB).buffer));
  expect(parser.heldBytes).toBeLessThan(70_000);
  for (let count = 1; count < 64; count++) {
    expect(feed(new Uint8Array(MiB / 8))).toBeUndefined();
    expect(parser.heldBytes).toBeLessThanOrEqual((4 * count * MiB) / 8 + 32);
  }
  expect(feed(new Uint8Array(MiB / 8)).byteLength).toBeGreaterThanOrEqual(8 * MiB);
});

class Api extends WorkerEntrypoint {
  add(a, b) {
    return a + b;
  }
  async store(items) {
    await this.env.done.promise;
    return items.length;
  }
  async read(streams) {
    await this.env.done.promise;
    let total = 0;
    for (const stream of streams) total += (await textOf(stream)).length;
    return total;
  }
  lease(value) {
    return { value, [Symbol.dispose]() {} };
  }
}

async function small(limits = {}) {
  const env = { done: deferred() };
  const server = await serve(Api, { env, limits: { maxMemoryBytes: 8 * MiB, ...limits }, onWarning() {} });
  const bindings = [];
  onTestFinished(() => {
    env.done.resolve();
    for (const binding of bindings) binding[Symbol.dispose]();
    return server.close({ timeoutMs: 0 });
  });
  return { env, open: () => bindings[bindings.push(connect(server.address, { onWarning() {} })) - 1] };
}

const PART = "x".repeat(200_000);

/** Repeats `take` until it is refused. Gives the refusal, and how often it was not. */
async function untilRefused(take) {
  for (let count = 0; count < 100; count++) {
    const error = await take().then(
      () => {},
      (thrown) => thrown,
    );
    if (error) return { error, count };
  }
  return {};
}

/** Resolves once `call` is running, which a later call shows. */
const started = (api, call) => Promise.race([call.then(), api.add(1, 2).then(settle)]);

test.each([
  ["running calls", (api) => started(api, api.store(PART))],
  ["small objects", (api) => started(api, api.store(times(2500, () => ({}))))],
  ["results that it holds", async (api, kept) => kept.push(await api.lease(PART.slice(100_000)))],
  [
    "methods that run on after it has canceled",
    async (api) => {
      const controller = new AbortController();
      await started(api, withCallOptions(api, { signal: controller.signal }).store(PART));
      controller.abort();
    },
  ],
])("the heaviest caller is refused for its %s, and the others go on", async (_, take) => {
  const { env, open } = await small();
  const [heavy, medium, light, kept] = [open(), open(), open(), []];
  const { error, count } = await untilRefused(() => take(heavy, kept));
  expect(error).toMatchObject({ overloaded: true, message: expect.stringContaining("maxMemoryBytes") });
  expect(count).toBeGreaterThan(15);
  expect(count).toBeLessThan(30);
  expect([await light.add(1, 2), await medium.add(PART, "")]).toEqual([3, PART]);
  env.done.resolve();
  for (const result of kept) result[Symbol.dispose]();
  await eventually(async () => expect(await open().store(PART.repeat(10))).toBe(10 * PART.length));
});

test("a method that never ends counts only until it is collected", async () => {
  const service = { hang: (_) => new Promise(() => {}), add: (_) => 3 };
  const { api } = linked(service, {}, { limits: { maxMemoryBytes: 8 * MiB } });
  for (let count = 0; count < 40; count++) {
    expect((await failure(withCallOptions(api, { timeoutMs: 2 }).hang(PART))).name).toBe("TimeoutError");
    if (count % 10 === 0) await collect();
  }
  expect(await api.add(PART)).toBe(3);
});

test("streams that nobody reads yet share what they read ahead, and arrive whole", async () => {
  const { env, open } = await small({ maxBufferedBytes: 16 * MiB, maxMemoryBytes: 80 * MiB });
  const PIECE = new Uint8Array(16 << 10).fill(120);
  let pulled = 0;
  const source = () => {
    let left = 16;
    const pull = (controller) => (left-- > 0 ? controller.enqueue(++pulled && PIECE) : controller.close());
    return new ReadableStream({ pull }, { highWaterMark: 0 });
  };
  const total = open().read(times(200, source));
  for (let before = -1; before < pulled; await new Promise((resolve) => setTimeout(resolve, 300))) before = pulled;
  expect(pulled * PIECE.length).toBeLessThan(16 * MiB);
  env.done.resolve();
  expect(await total).toBe(50 * MiB);
});

test("the share of a request that ended without a word lapses", async () => {
  const budget = new Budget();
  const [dead, live] = [
    { bytes: 0, until: 0 },
    { bytes: 0, until: Infinity },
  ];
  budget.set(dead, 70 * MiB);
  budget.set(live, MiB);
  expect(budget.roomOf(live, 80 * MiB)).toBeLessThan(0);
  await eventually(() => {
    budget.sweep();
    expect(budget.roomOf(live, 80 * MiB)).toBeGreaterThan(40 * MiB);
  });
});
