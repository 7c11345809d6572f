import { EventEmitter, on } from "node:events";
import { currentCall, RpcStub, RpcTarget, WorkerEntrypoint, withCallOptions } from "capnp-jsrpc";
import { describe, expect, test, vi } from "vitest";
import { eventually } from "../../support/eventually.js";
import { bothProtocols, expectEmpty, failure, linked, settle, streamOf, textOf } from "../../support/link.js";

async function all(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

function counting(options?) {
  const state = { made: 0, ended: 0, disposed: 0 };
  const news = new EventEmitter();
  class Item extends RpcTarget {
    ping() {
      return "pong";
    }
    [Symbol.dispose]() {
      state.disposed++;
    }
  }
  async function* make(count, item = (index) => index) {
    try {
      while (state.made < count) yield item(state.made++);
    } finally {
      state.ended++;
    }
  }
  class Api extends WorkerEntrypoint {
    numbers(count = Infinity) {
      return make(count);
    }
    stubs() {
      return make(Infinity, (index) => (index < 10 ? index : new Item()));
    }
    large() {
      return make(Infinity, () => new Uint8Array(1 << 20));
    }
    reused() {
      const row = { bytes: new Uint8Array(1) };
      return make(40, (index) => Object.assign(row, { index, bytes: row.bytes.fill(index) }));
    }
    failing(how) {
      return make(Infinity, (index) => {
        if (index < 20) return index;
        if (how === "throws") throw new RangeError("dry");
        return Symbol("unsendable");
      });
    }
    *mixed() {
      yield* [undefined, null, { stub: new Item() }, streamOf("a"), new Error("item"), { items: [1] }];
    }
    async *watch() {
      const { signal, metadata } = currentCall();
      try {
        const events = on(news, "item", { signal });
        yield metadata.get("user");
        for await (const [item] of events) yield item;
      } catch {
        state.ended++;
      }
    }
    nested() {
      return { rows: make(3) };
    }
    collect(iterable) {
      return all(iterable);
    }
    async first(iterable) {
      return (await iterable.next()).value;
    }
    echo(value) {
      return value;
    }
  }
  return { state, news, make, ...linked(Api, options) };
}
const upTo = (count) => Array.from({ length: count }, (_, index) => index);

describe.each(bothProtocols)("by %s", (_, options) => {
  test("items are any value, in order", async () => {
    const { api } = counting(options);
    const items = await all(api.mixed());
    expect([
      items[0],
      items[1],
      await items[2].stub.ping(),
      await textOf(items[3]),
      items[4].message,
      items[5],
    ]).toEqual([undefined, null, "pong", "a", "item", { items: [1] }]);
    items[2][Symbol.dispose]();
  });
});

test("for await works on the call, on its result, on a property of it, and on an argument", async () => {
  expect(await all(counting().api.numbers(1000))).toEqual(upTo(1000));
  expect(await all(await counting().api.numbers(3))).toEqual(upTo(3));
  using nested = counting().api.nested();
  expect(await all(nested.rows)).toEqual(upTo(3));
  const { api, make, state } = counting();
  expect([await api.collect(make(500)), state.ended]).toEqual([upTo(500), 1]);
});

test("for await on a call also goes through an array or a stream, and names anything else", async () => {
  const { api } = counting();
  expect([await all(api.echo([1, 2])), (await all(api.echo(streamOf("a")))).length]).toEqual([[1, 2], 1]);
  expect((await failure(all(api.echo(1)))).message).toContain("not iterable");
  expect((await failure(all(api.missing()))).message).toContain('"missing"');
});

test("next() and return() are plain calls, and can be pipelined", async () => {
  const { api, state } = counting();
  using numbers = api.numbers();
  using nested = counting().api.nested();
  const steps = await Promise.all([numbers.next(), numbers.next(), nested.rows.next()]);
  expect(steps.map(({ value }) => value)).toEqual([0, 1, 0]);
  expect([await numbers.return(7), await numbers.next(), state]).toMatchObject([
    { done: true, value: 7 },
    { done: true },
    { made: 2, ended: 1 },
  ]);
});

test("return() takes its turn behind the calls of next() before it, as on the generator itself", async () => {
  const { api } = linked({
    async *slow() {
      for (let item = 0; ; item++) yield await settle().then(() => item);
    },
  });
  using slow = api.slow();
  const steps = await Promise.all([slow.next(), slow.next(), slow.return(), slow.next()]);
  expect(steps.map(({ done, value }) => done || value)).toEqual([0, 1, true, true]);
});

test("a loop disposes of each step of a hand-written iterator, once nothing in its item needs it", async () => {
  const disposed = vi.fn();
  const items = [1, { row: 2 }, { callback: () => 3 }];
  const next = () => ({ done: items.length === 0, value: items.shift(), [Symbol.dispose]: disposed });
  const { api } = linked({ open: () => new RpcStub({ next }) });
  const taken = await all(api.open());
  await eventually(() => expect(disposed).toHaveBeenCalledTimes(3));
  expect(await taken[2].callback()).toBe(3);
  taken[2][Symbol.dispose]();
  await eventually(() => expect(disposed).toHaveBeenCalledTimes(4));
});

describe.each([
  ["without interceptors", {}],
  ["through interceptors", { interceptors: { incoming: [(_, next) => next()], outgoing: [(_, next) => next()] } }],
])("%s", (_, options) => {
  test("an object literal that is nothing but an async iterable travels as one", async () => {
    const ended = vi.fn(async () => ({ done: true }));
    const literals = [
      () => ({ [Symbol.asyncIterator]: () => counting().make(2) }),
      (left = [0, 1]) => ({
        next: async () => ({ done: left.length === 0, value: left.shift() }),
        return: ended,
        [Symbol.asyncIterator]() {
          return this;
        },
      }),
    ];
    const { api } = linked({ get: async (index) => literals[index](), collect: (items) => all(items) }, options);
    for (const [index, make] of literals.entries())
      expect([await all(api.get(index)), await api.collect(make())]).toEqual([upTo(2), upTo(2)]);
    (await api.get(1))[Symbol.dispose]();
    await eventually(() => expect(ended).toHaveBeenCalledOnce());
  });

  test("an object literal with data travels as that, and a loop over it says what to send", async () => {
    const { api } = linked({ page: () => ({ rows: [1], [Symbol.asyncIterator]() {} }) }, options);
    expect(await api.page()).toEqual({ rows: [1] });
    await expect(all(api.page())).rejects.toThrow("Return the iterator");
  });
});

test("the promises that a synchronous generator yields are awaited, as by a local loop", async () => {
  const items = [];
  const ended = vi.fn();
  const { api } = linked({
    *pages() {
      try {
        yield Promise.resolve(1);
        yield Promise.reject(new RangeError("dry"));
      } finally {
        ended();
      }
    },
  });
  const loop = async () => {
    for await (const item of api.pages()) items.push(item);
  };
  await expect(loop()).rejects.toThrow("dry");
  expect([items, ended.mock.calls.length]).toEqual([[1], 1]);
});

test("an iterator that gives no step fails the loop, and never looks like its end", async () => {
  const steps = upTo(5).map((value) => ({ value }));
  const { api } = linked({ get: () => ({ [Symbol.asyncIterator]: () => ({ next: async () => steps.shift() }) }) });
  await expect(all(api.get())).rejects.toThrow("must give { done, value }");
});

test.each(["missing", "failing"])(
  "the error of a loop over %s() names the function that has the loop",
  async (name) => {
    async function looper() {
      for await (const _ of counting().api[name]("throws"));
    }
    expect((await failure(looper())).stack).toContain("looper");
  },
);

test("an item that the generator reuses arrives as it was yielded", async () => {
  const rows = await all(counting().api.reused());
  expect(rows).toEqual(upTo(40).map((index) => ({ index, bytes: Uint8Array.of(index) })));
});

test.each([
  ["numbers", 1, 1],
  ["numbers", 20, 41],
  ["numbers", 2000, 2400],
  ["large", 12, 17],
])("a reader of %s that stalls after %i items has had at most %i made", async (method, taken, most) => {
  const { api, state } = counting();
  const iterator = api[method]()[Symbol.asyncIterator]();
  for (let count = 0; count < taken; count++) await iterator.next();
  await api.echo(1);
  await settle();
  expect(state.made).toBeLessThanOrEqual(most);
  await iterator.return();
  expect(state.ended).toBe(1);
});

test("break disposes of the stubs that were read ahead", async () => {
  const { api, state, server } = counting();
  for await (const item of api.stubs()) {
    if (typeof item === "number") continue;
    item[Symbol.dispose]();
    break;
  }
  await expectEmpty(api, server);
  await eventually(() => expect(state).toEqual({ made: state.made, ended: 1, disposed: state.made - 10 }));
});

test.each([
  ["throws", "dry"],
  ["yields a symbol", "could not be cloned"],
])("a generator that %s gives every earlier item first", async (how, message) => {
  const { api, state } = counting();
  const items = [];
  const loop = async () => {
    for await (const item of api.failing(how)) items.push(item);
  };
  await expect(loop()).rejects.toThrow(message);
  expect(items).toEqual(upTo(20));
  await eventually(() => expect(state.ended).toBe(1));
});

test.each(["disposal", "a lost connection", "the end of its call"])(
  "%s runs the generator's finally",
  async (cause) => {
    const { api, state, cut, make } = counting();
    if (cause === "the end of its call") await api.first(make(Infinity));
    else {
      const numbers = await api.numbers();
      await numbers.next();
      if (cause !== "disposal") cut();
      numbers[Symbol.dispose]();
    }
    await eventually(() => expect(state.ended).toBe(1));
  },
);

test("a lost connection fails the loop, and never looks like its end", async () => {
  const { api, cut } = counting();
  const loop = async () => {
    for await (const item of api.numbers()) if (item === 50) cut();
  };
  await expect(loop()).rejects.toMatchObject({ retryable: true });
});

test("a quiet generator gives each item at once, outlasts timeoutMs, and has its signal aborted by break", async () => {
  const { api, news } = counting({ timeoutMs: 200 });
  const items = [];
  for await (const item of withCallOptions(api, { metadata: { user: "ada" } }).watch()) {
    if (items.push(item) === 6) break;
    setTimeout(() => news.emit("item", items.length), items.length === 1 ? 250 : 0);
  }
  expect(items).toEqual(["ada", 1, 2, 3, 4, 5]);
  await eventually(() => expect(news.listenerCount("item")).toBe(0));
});

test("a signal ends a loop that is waiting", async () => {
  const { api, state } = counting();
  const controller = new AbortController();
  const loop = async () => {
    for await (const _ of withCallOptions(api, { signal: controller.signal }).watch())
      setTimeout(() => controller.abort("stop"), 5);
  };
  await expect(loop()).rejects.toBe("stop");
  await eventually(() => expect(state.ended).toBe(1));
});
