import { format, inspect } from "node:util";
import { onBroken, RpcPromise, RpcStub, RpcTarget, WorkerEntrypoint } from "capnp-jsrpc";
import { expect, test, vi } from "vitest";
import { linked, settle } from "../../support/link.js";

class Thing extends RpcTarget {}
class Api extends WorkerEntrypoint {
  thing() {
    return new Thing();
  }
  list() {
    return [1, new Thing()];
  }
}

test("printing or matching a stub says what it is, and sends no frame", async () => {
  const { api, up } = linked(Api);
  using promise = api.thing();
  const stub = await promise;
  await settle();
  const writes = up.sent.length;

  for (const [value, text] of [
    [stub, "RpcStub(connected)"],
    [stub.a.b, "RpcStub(connected).a.b"],
    [promise, "RpcPromise(fulfilled)"],
    [api, "Service(connected)"],
  ]) {
    expect([inspect(value), format("%s", value), String(value), `${value}`]).toEqual(Array(4).fill(text));
    expect(JSON.stringify({ value })).toBe(JSON.stringify({ value: text }));
    expect(inspect(value, { showProxy: true })).toContain("Proxy");
    expect({ value }).toEqual({ value });
    expect(() => expect({ value }).toEqual({ value: 1 })).toThrow();
    expect(() => expect(value).toStrictEqual({})).toThrow();
  }
  expect({ stub }).toMatchInlineSnapshot(`
    {
      "stub": [Function],
    }
  `);
  await settle();
  expect(up.sent.length).toBe(writes);
});

test("a stub shows when it is disposed or broken", async () => {
  const { api, cut } = linked(Api);
  const [disposed, broken] = await Promise.all([api.thing(), api.thing()]);
  disposed[Symbol.dispose]();
  cut();
  await settle();
  expect([String(disposed), String(broken)]).toEqual(["RpcStub(disposed)", "RpcStub(broken)"]);
});

test("instanceof tells stubs, promises and targets apart", async () => {
  const { api } = linked(Api);
  using promise = api.thing();
  const kinds = (value) => [RpcStub, RpcPromise, RpcTarget].map((Class) => value instanceof Class);
  expect(kinds(await promise)).toEqual([true, false, false]);
  expect(kinds(promise)).toEqual([false, true, false]);
  expect(() => new RpcPromise()).toThrow("Illegal constructor");
  expect(() => new RpcStub([])).toThrow("can only wrap");
});

test("the disposer of an array result is unseen by deep equality and JSON, and disposes the stubs in it", async () => {
  const { api } = linked(Api);
  const list = await api.list();
  expect(list).toStrictEqual([1, list[1]]);
  expect(JSON.stringify(list)).toBe('[1,"RpcStub(connected)"]');
  list[Symbol.dispose]();
  expect(String(list[1])).toBe("RpcStub(disposed)");
});

test("assigning to a stub is refused, not lost", async () => {
  using stub = new RpcStub({ a: 1 });
  expect(() => Object.assign(stub, { a: 2 })).toThrow("belong to the remote object");
  expect(await stub.a).toBe(1);
});

test("onBroken tells once of a break, and not of a disposal or after unsubscribing", async () => {
  const { api, cut } = linked(Api);
  const promise = api.thing();
  const stubs = await Promise.all([api.thing(), api.thing(), api.thing(), promise]);
  const listeners = stubs.map(() => vi.fn());
  onBroken(stubs[0], listeners[0]);
  onBroken(stubs[1], listeners[1]);
  onBroken(stubs[2], listeners[2])();
  onBroken(promise, listeners[3]);
  stubs[1][Symbol.dispose]();
  await settle();
  cut();
  await settle();
  expect(listeners.map(({ mock }) => mock.calls.length)).toEqual([1, 0, 0, 1]);
  expect(listeners[0].mock.calls[0][0].retryable).toBe(true);
});
