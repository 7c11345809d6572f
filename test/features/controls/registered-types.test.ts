import { Readable } from "node:stream";
import { OutputGate, RpcStub, WorkerEntrypoint } from "capnp-jsrpc";
import { describe, expect, test } from "vitest";
import { linked, settle, streamOf, textOf } from "../../support/link.js";

// Values of registered types, where they wait before they are serialized.

const BRAND = Symbol("brand");
const members = new WeakSet();
const marks = {
  "a symbol": [(value) => Object.assign(value, { [BRAND]: true }), (value) => BRAND in value],
  "a WeakSet": [(value) => members.add(value) && value, (value) => members.has(value)],
  "a hidden property": [(value) => Object.defineProperty(value, "unit", { value: "m" }), (value) => value.unit === "m"],
};
const late = (_, next) => settle().then(next);

describe.each(Object.entries(marks))("a plain object that its type knows by %s", (_, [mark, is]) => {
  const types = [{ name: "Length", version: 1, is, encode: ({ size }) => size, decode: (size) => mark({ size }) }];
  const Api = {
    echo: (value) => value,
    *repeat(value) {
      yield* [value, value, value];
    },
  };

  test.each(["outgoing", "incoming"])("keeps its type through %s interceptors", async (direction) => {
    const { api } = linked(Api, { types, interceptors: { [direction]: [late] } });
    const [length] = await api.echo([mark({ size: 2 })]);
    expect([is(length), length.size]).toEqual([true, 2]);
  });

  test("keeps its type as an item of a generator", async () => {
    const known = [];
    for await (const item of linked(Api, { types }).api.repeat(mark({ size: 2 }))) known.push(is(item));
    expect(known).toEqual([true, true, true]);
  });
});

test("a plain object that its type knows by its data is sent as it was when the call was made", async () => {
  const is = (value) => value.kind === "point";
  const types = [{ name: "Point", version: 1, is, encode: ({ x }) => x, decode: (x) => ({ kind: "point", x }) }];
  const { api } = linked({ read: ({ x }) => x }, { types, interceptors: { outgoing: [late] } });
  const point = { kind: "point", x: 1 };
  const call = api.read(point);
  point.x = 2;
  expect(await call).toBe(1);
});

describe("an instance that changes while it waits", () => {
  class Cart {
    items = [];
    next = undefined;
  }
  const cartType = {
    name: "Cart",
    version: 1,
    is: (value) => value instanceof Cart,
    encode: (cart) => ({ ...cart }),
    decode: (data) => Object.assign(new Cart(), data),
  };
  const types = [cartType];
  const outgoing = (interceptor) =>
    linked({ echo: (value) => value }, { types, interceptors: { outgoing: [interceptor] } }, { types }).api;

  test("leaves the gate without what a later call has yet to store", async () => {
    const [gate, cart, writes] = [new OutputGate(), new Cart(), []];
    const add = (item) => {
      cart.items.push(item);
      gate.hold(new Promise((stored) => writes.push(stored)));
      return cart;
    };
    const { api } = linked({ add }, { types }, { types, interceptors: gate.interceptors });
    const [first, second] = [api.add("tea"), api.add("cake")];
    await expect.poll(() => writes.length).toBe(2);
    writes[0]();
    expect((await first).items).toEqual(["tea"]);
    writes[1]();
    expect((await second).items).toEqual(["tea", "cake"]);
  });

  test("is sent as it was when the call was made, with what it shares", async () => {
    const [one, other] = [new Cart(), new Cart()];
    [one.next, other.next] = [other, one];
    const call = outgoing(late).echo([one, other, one]);
    one.items.push("late");
    const [first, second, third] = await call;
    expect([first instanceof Cart, first.items]).toEqual([true, []]);
    expect([first.next === second, second.next === first, third === first]).toEqual([true, true, true]);
  });

  test("takes an interceptor's changes along, and spares the caller's own", async () => {
    const cart = new Cart();
    const api = outgoing((call, next) => call.args[0].items.push("added") && next());
    expect([(await api.echo(cart)).items, cart.items]).toEqual([["added"], []]);
  });

  test("is each item of a generator as it was yielded", async () => {
    function* grow() {
      const cart = new Cart();
      while (cart.items.push("tea") <= 3) yield cart;
    }
    const lengths = [];
    for await (const { items } of linked({ grow }, { types }).api.grow()) lengths.push(items.length);
    expect(lengths).toEqual([1, 2, 3]);
  });

  test.each([
    ["a stream", () => streamOf("tea"), textOf],
    ["a stream of Node's", () => Readable.from([Buffer.from("tea")], { objectMode: false }), textOf],
    ["a Response", () => new Response("tea"), (response) => response.text()],
    ["a Blob", () => new Blob(["tea"]), (blob) => blob.text()],
  ])("is sent itself if it holds %s, which arrives whole", async (_, make, read) => {
    const { next } = await outgoing(late).echo(Object.assign(new Cart(), { next: make() }));
    expect(await read(next)).toBe("tea");
  });

  test.each([
    ["throws", () => expect.unreachable()],
    ["gives something else", () => new Cart()],
  ])("is sent itself if the sender's decode %s", async (_, decode) => {
    const api = linked(
      { count: ({ items }) => items.length },
      { types: [{ ...cartType, decode }], interceptors: { outgoing: [late] } },
      { types },
    ).api;
    expect(await api.count(Object.assign(new Cart(), { items: ["tea"] }))).toBe(1);
  });
});

describe.each(["rpc_params_dup_stubs", "rpc_params_transfer_stubs"])("under %s, a stub in an instance", (flag) => {
  class Box {
    constructor(readonly stub) {}
  }
  const is = (value) => value instanceof Box;
  const types = [{ name: "Box", version: 1, is, encode: (box) => box.stub, decode: (stub) => new Box(stub) }];
  class Api extends WorkerEntrypoint {
    open(box, stub = box.stub) {
      return Promise.all([box.stub(), stub()]);
    }
  }

  test.each([
    ["waits", late],
    ["is sent twice", (_, next) => next().then(() => next())],
  ])("can be disposed of as soon as a call is made that %s", async (_, interceptor) => {
    const { api } = linked(Api, { types, compatibilityFlags: [flag], interceptors: { outgoing: [interceptor] } });
    let disposals = 0;
    const stub = new RpcStub(Object.assign(() => disposals, { [Symbol.dispose]: () => disposals++ }));
    const call = api.open(new Box(stub), stub);
    stub[Symbol.dispose]();
    expect(await call).toEqual([0, 0]);
    await expect.poll(() => disposals).toBe(1);
  });
});
