import { RpcStub, WorkerEntrypoint } from "capnp-jsrpc";
import { describe, expect, test } from "vitest";
import { linked, settle } from "../../support/link.js";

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
