import { pipeline } from "node:stream/promises";
import { currentCall, RpcTarget, withCallOptions } from "capnp-jsrpc";
import { expect, test, vi } from "vitest";
import { eventually } from "../../support/eventually.js";
import { deferred, expectEmpty, failure, linked, settle } from "../../support/link.js";

// A loop is many calls, and one operation.

function watched() {
  const failures = [];
  const watch = async (call, next) => {
    call.signal.addEventListener("abort", () => failures.push(call.signal.reason));
    const result = await next().catch((thrown) => {
      failures.push(thrown);
      throw thrown;
    });
    await settle();
    return result;
  };
  async function* count(limit) {
    for (let index = 0; index < limit; index++) yield await settle().then(() => index);
  }
  return { failures, ...linked({ count }, { interceptors: { outgoing: [watch], incoming: [watch] } }) };
}

test("a loop that runs to its end shows no call that failed or was canceled", async () => {
  const { api, server, failures } = watched();
  let sum = 0;
  for await (const item of api.count(10)) sum += item;
  await expectEmpty(api, server);
  expect([sum, failures]).toEqual([45, []]);
});

test("nor does one that is left early", async () => {
  const { api, server, failures } = watched();
  for await (const item of api.count(Infinity)) if (item === 9) break;
  await expectEmpty(api, server);
  expect(failures).toEqual([]);
});

async function itemsOf(source, each = () => {}) {
  const items = [];
  for await (const item of source) each(items.push(item));
  return items;
}

async function* upTo(limit) {
  for (let index = 0; index < limit; index++) yield index;
}

test.each([
  ["straight on the call", (view) => view.feed()],
  ["awaited first", async (view) => ({ [Symbol.asyncIterator]: (await view.feed())[Symbol.asyncIterator] })],
  ["inside a result", async (view) => ({ [Symbol.asyncIterator]: (await view.report()).rows[Symbol.asyncIterator] })],
])("the steps of an iterator that is %s go by the options of its call", async (_, open) => {
  const seen = new Set();
  const incoming = [(call, next) => seen.add(call.metadata.get("token")) && next()];
  const outgoing = [(call, next) => call.metadata.append("token", "added") ?? next()];
  const service = { feed: () => upTo(100), report: () => ({ rows: upTo(100) }) };
  const { api } = linked(service, { interceptors: { outgoing } }, { interceptors: { incoming } });
  const controller = new AbortController();
  const opened = open(withCallOptions(api, { signal: controller.signal, metadata: { token: "given" } }));
  const source = opened instanceof Promise ? await opened : opened;
  const error = await failure(itemsOf(source, (count) => count === 2 && controller.abort("enough")));
  expect([error, [...seen]]).toEqual(["enough", ["given, added"]]);
});

const retry = (_, next) => next().catch(() => next());

function failingStep(nth, when) {
  let steps = 0;
  return async (call, next) => {
    if (call.path[0] !== "next" || ++steps !== nth) return next();
    if (when === "after") await next();
    throw new Error("conflict");
  };
}

test.each([1, 2, 5])("step %i, which failed before it ran, can be retried", async (nth) => {
  const callee = { interceptors: { incoming: [failingStep(nth, "before")] } };
  const { api } = linked({ upTo }, { interceptors: { outgoing: [retry] } }, callee);
  expect(await itemsOf(api.upTo(30))).toEqual([...Array(30).keys()]);
});

test.each([1, 2, 5])(
  "step %i, which failed after it ran, fails its loop with that error, retried or not",
  async (nth) => {
    const callee = { interceptors: { incoming: [failingStep(nth, "after")] } };
    const { api } = linked({ upTo }, { interceptors: { outgoing: [retry] } }, callee);
    expect((await failure(itemsOf(api.upTo(30)))).message).toBe("conflict");
  },
);

test.each([
  ["a retry", retry],
  ["a result of the interceptor's own", (_, next) => next().catch(() => ({ done: true }))],
])("%s cannot hide the failure of an iterator that is not ours", async (_, interceptor) => {
  class Cursor extends RpcTarget {
    #rows = (async function* () {
      yield 1;
      throw new Error("the disk failed");
    })();
    next() {
      return this.#rows.next();
    }
  }
  const { api } = linked({ open: () => new Cursor() }, { interceptors: { outgoing: [interceptor] } }, {});
  expect((await failure(itemsOf(api.open()))).message).toBe("the disk failed");
});

test("a generator has its arguments until its finally is over, also after a break", async () => {
  async function* rows(report) {
    try {
      for (;;) yield await settle();
    } finally {
      await report("ended");
    }
  }
  const disposer = vi.fn();
  const report = Object.assign((what) => void heard.push([what, disposer.mock.calls.length]), {
    [Symbol.dispose]: disposer,
  });
  const heard = [];
  let count = 0;
  for await (const _ of linked({ rows }).api.rows(report)) if (++count === 5) break;
  await eventually(() => expect([heard, disposer.mock.calls.length]).toEqual([[["ended", 0]], 1]));
});

test("a generator that waits for a quiet argument is ended with its reader, and so is the argument", async () => {
  async function* doubled(numbers) {
    for await (const number of numbers) yield 2 * number;
  }
  const ended = vi.fn();
  const isWaiting = deferred();
  async function* quiet() {
    const { signal } = currentCall();
    yield* [1, 2];
    await new Promise((resolve) => setTimeout(resolve, 20));
    isWaiting.resolve();
    await new Promise((resolve) => signal.addEventListener("abort", resolve));
    ended();
  }
  const iterator = linked({ doubled }).api.doubled(quiet())[Symbol.asyncIterator]();
  const steps = [iterator.next(), iterator.next(), iterator.next()];
  await isWaiting.promise;
  await iterator.return();
  expect((await Promise.all(steps)).map(({ value }) => value)).toEqual([2, 4, undefined]);
  await eventually(() => expect(ended).toHaveBeenCalledTimes(1));
});

test("a caller that steps by hand to the end has let go of the arguments", async () => {
  const disposer = vi.fn();
  const { api } = linked({
    once: async function* (ask) {
      yield await ask();
    },
  });
  using iterator = await api.once(Object.assign(() => 7, { [Symbol.dispose]: disposer }));
  expect([(await iterator.next()).value, (await iterator.next()).done]).toEqual([7, true]);
  await eventually(() => expect(disposer).toHaveBeenCalledTimes(1));
});

test("a closing server waits for a slow loop", async () => {
  const { api, server } = linked({ upTo });
  const items = [];
  for await (const item of api.upTo(8)) {
    if (items.push(item) === 1) void server.close({ timeoutMs: 60_000 });
    await new Promise((resolve) => setTimeout(resolve, 10));
  }
  expect(items).toHaveLength(8);
});

test("Node's pipeline() calls a remote iterable, and the error says what to give it", async () => {
  const { api } = linked({ upTo });
  using call = api.upTo(2);
  for (const source of [call, await call]) await expect(pipeline(source, itemsOf)).rejects.toThrow("Readable.from");
});
