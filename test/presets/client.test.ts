import { Readable } from "node:stream";
import { bind, currentCall, serveOver, WorkerEntrypoint } from "capnp-jsrpc";
import {
  connectOver,
  controls,
  http,
  iterables,
  RpcTarget,
  sockets,
  streams,
  valueTypes,
  withCallOptions,
} from "capnp-jsrpc/client";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { eventually } from "../support/eventually.js";
import { bothProtocols, expectEmpty, failure, streamOf, textOf, wires } from "../support/link.js";

class Money {
  constructor(cents) {
    this.cents = cents;
  }
}
const types = [
  {
    name: "Money",
    version: 1,
    is: (value) => value instanceof Money,
    encode: ({ cents }) => cents,
    decode: (cents) => new Money(cents),
  },
];

/** Each kind of value, the feature that it needs, and what shows that it has arrived. `ended` hears if it is given up. */
const KINDS = {
  ReadableStream: ["streams", (ended) => new ReadableStream({ cancel: ended }), (got) => got.cancel()],
  WritableStream: ["streams", (ended) => new WritableStream({ abort: ended }), (got) => got.abort()],
  AbortSignal: ["streams", () => AbortSignal.abort("why"), (got) => expect(got.reason).toBe("why")],
  Headers: ["http", () => new Headers({ a: "b" }), (got) => expect(got.get("a")).toBe("b")],
  Request: ["http", () => new Request("http://a.test/"), (got) => expect(got.url).toBe("http://a.test/")],
  Response: ["http", () => new Response(null, { status: 204 }), (got) => expect(got.status).toBe(204)],
  Blob: ["http", () => new Blob(["abc"]), (got) => expect(got.size).toBe(3)],
};

class Api extends WorkerEntrypoint {
  add(a, b) {
    return a + b;
  }
  run(what) {
    return this.env[what]();
  }
  async take({ value }, kind) {
    await KINDS[kind][2](value);
  }
  async give(callback, what) {
    return await callback(this.env[what]());
  }
  async ask(callback) {
    await callback();
  }
  async sum(numbers) {
    let sum = 0;
    for await (const number of numbers) sum += number;
    return sum;
  }
  async *count() {
    yield* [1, 2, 3];
  }
  chunks() {
    return streamOf("a");
  }
  user() {
    return currentCall().metadata.get("user");
  }
  text(stream) {
    return textOf(stream);
  }
  fetch() {
    return new Response("fetched");
  }
  async connect(socket) {
    await socket.readable.pipeTo(socket.writable);
  }
}

/** A page and its server. The test ends by checking that both are well, and hold nothing. */
function page(options = {}, env = {}, serverOptions = {}) {
  const { near, far } = wires();
  const onWarning = vi.fn();
  const server = serveOver(far, Api, { env, onWarning, types, ...serverOptions });
  const api = connectOver(near, { onWarning, ...options });
  onTestFinished(async () => {
    expect(await api.add(1, 2)).toBe(3);
    await expectEmpty(api, server);
    api[Symbol.dispose]();
    expect(onWarning).not.toHaveBeenCalled();
  });
  return api;
}

/** A target that is sent beside the value under test. */
function witness() {
  const disposed = vi.fn();
  const target = Object.assign(new (class extends RpcTarget {})(), { [Symbol.dispose]: disposed });
  return [target, () => eventually(() => expect(disposed).toHaveBeenCalledOnce())];
}

const names = (feature) => `needs the feature "${feature}"`;
const wasEnded = (ended, kind) => eventually(() => expect(ended).toHaveBeenCalledTimes(/Stream/.test(kind) ? 1 : 0));

test("with no feature, a page has calls, pipelining, callbacks, stubs and plain values", async () => {
  const value = { at: new Date(5), list: [1n, /a/u, new Map([[1, Uint8Array.of(2)]])], error: new RangeError("x") };
  const api = page({}, { value: () => value, adder: () => (a, b) => a + b });
  using adder = api.run("adder");
  expect(await adder(2, 3)).toBe(5);
  expect(await api.give((given) => given, "value")).toEqual(value);
});

describe.each(Object.entries(KINDS))("%s", (kind, [feature, make, check]) => {
  test(`travels both ways with ${feature}`, async () => {
    const api = page({ features: [{ streams, http }[feature]] }, { value: () => make() });
    await check(await api.run("value"));
    await api.take({ value: make() }, kind);
  });

  test("as an argument, fails its call by the feature's name, and the stubs beside it are released", async () => {
    const [target, wasDisposed] = witness();
    const error = await failure(page().take({ value: make(), target }, kind));
    expect([error.name, error.message]).toEqual(["DataCloneError", expect.stringContaining(names(feature))]);
    await wasDisposed();
  });

  test("as a result, likewise, and its sender is told", async () => {
    const [[before, first], [after, second], ended] = [witness(), witness(), vi.fn()];
    const error = await failure(page({}, { value: () => [before, make(ended), after] }).run("value"));
    expect([error.name, error.message]).toEqual(["DataCloneError", expect.stringContaining(names(feature))]);
    await Promise.all([first(), second(), wasEnded(ended, kind)]);
  });

  test.each(bothProtocols)("as the argument of a callback, likewise, by %s", async (_, options) => {
    const [[target, wasDisposed], ended, callback] = [witness(), vi.fn(), vi.fn()];
    const api = page({}, { value: () => [make(ended), target] }, options);
    expect((await failure(api.give((value) => callback(value), "value"))).message).toContain(names(feature));
    await Promise.all([wasDisposed(), wasEnded(ended, kind)]);
    expect(callback).not.toHaveBeenCalled();
  });

  test("as the result of a callback, likewise", async () => {
    const [[target, wasDisposed], ended] = [witness(), vi.fn()];
    expect((await failure(page().ask(() => [make(ended), target]))).message).toContain(names(feature));
    await Promise.all([wasDisposed(), wasEnded(ended, kind)]);
  });
});

test.each(bothProtocols)("a signal that has not aborted is refused, and holds nothing, by %s", async (_, options) => {
  const { signal } = new AbortController();
  const api = page({}, { signal: () => signal }, options);
  expect((await failure(api.run("signal"))).message).toContain(names("streams"));
  expect((await failure(api.give(() => {}, "signal"))).message).toContain(names("streams"));
});

test("a body in a result needs http, and is canceled without it", async () => {
  const ended = vi.fn();
  const api = page({ features: [streams] }, { value: () => new Response(new ReadableStream({ cancel: ended })) });
  expect((await failure(api.run("value"))).message).toContain(names("http"));
  await wasEnded(ended, "Stream");
});

test("fetch() needs http, and an upgrade and connect() need sockets", async () => {
  await expect(page().fetch("http://a.test/")).rejects.toThrow(names("http"));
  const api = page({ features: [http] });
  expect(await (await api.fetch("http://a.test/")).text()).toBe("fetched");
  await expect(api.fetch("http://a.test/", { headers: { upgrade: "websocket" } })).rejects.toThrow(names("sockets"));
  expect(() => api.connect("a.test:1")).toThrow(names("sockets"));
  const { readable, writable } = page({ features: [sockets] }).connect("a.test:1");
  const [echo] = await Promise.all([textOf(readable), streamOf("ping").pipeTo(writable)]);
  expect(echo).toBe("ping");
});

test("async iterables need iterables, in either direction and in any form", async () => {
  const numbers = async function* () {
    yield* [1, 2];
  };
  const loop = async (source) => {
    const items = [];
    for await (const item of source) items.push(item);
    return items;
  };
  const bare = page({ features: [streams] });
  for (const source of [numbers(), { [Symbol.asyncIterator]: numbers }]) {
    expect((await failure(bare.sum(source))).message).toContain(names("iterables"));
  }
  await expect(loop(bare.count())).rejects.toThrow(names("iterables"));
  await expect(loop(await bare.count())).rejects.toThrow(names("iterables"));
  // Neither of these may be left open: the tables are checked at the end.
  await expect(loop(bare.chunks())).rejects.toThrow(names("iterables"));
  const returned = numbers();
  await failure(bare.ask(() => returned));
  expect((await returned.next()).done).toBe(true);
  const api = page({ features: [iterables] });
  expect([await api.sum(numbers()), await loop(api.count())]).toEqual([3, [1, 2, 3]]);
});

test("a stream never passes for an async iterable, in whichever order the features stand", async () => {
  const api = page({ features: [iterables] });
  expect((await failure(api.text(streamOf("a")))).message).toContain(names("streams"));
  expect((await failure(api.text(Readable.from(["a"])))).message).toContain("toWeb()");
  expect(await page({ features: [iterables, streams] }).text(streamOf("a"))).toBe("a");
  expect(await page({ features: [streams, iterables] }).text(streamOf("a"))).toBe("a");
});

test("registered types need valueTypes, also when thrown", async () => {
  const env = { money: () => new Money(5), fail: () => Promise.reject(new Money(5)) };
  for (const what of ["money", "fail"])
    expect((await failure(page({}, env).run(what))).message).toContain(names("valueTypes"));
  expect(() => connectOver(wires().near, { types })).toThrow(names("valueTypes"));
  expect(await page({ features: [valueTypes], types }, env).run("money")).toBeInstanceOf(Money);
});

test("deadlines, metadata and interceptors need controls, and are never dropped without a word", async () => {
  for (const options of [{ timeoutMs: 5 }, { interceptors: { outgoing: [(_, next) => next()] } }]) {
    expect(() => connectOver(wires().near, options)).toThrow(names("controls"));
  }
  for (const options of [{ timeoutMs: 5 }, { metadata: { user: "ada" } }, { signal: new AbortController().signal }]) {
    expect((await failure(withCallOptions(page(), options).user())).message).toContain(names("controls"));
  }
  expect(await withCallOptions(page({ features: [controls] }), { metadata: { user: "ada" } }).user()).toBe("ada");
});

test("the other entries take features that they already have", async () => {
  using api = bind(Api, { features: [streams, http, streams] });
  expect(await api.text(streamOf("a"))).toBe("a");
});

test.each([[["streams"]], [[undefined]], [[() => {}]], [streams], [null]])("features: %j is refused", (features) => {
  expect(() => connectOver(wires().near, { features })).toThrow("features must be a list");
  expect(() => bind(Api, { features })).toThrow("features must be a list");
});
