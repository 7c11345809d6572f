import { EventEmitter } from "node:events";
import { openAsBlob } from "node:fs";
import { PassThrough } from "node:stream";
import { bind, onBroken, RpcTarget, WorkerEntrypoint } from "capnp-jsrpc";
import { expect, test, vi } from "vitest";
import { eventually } from "../../support/eventually.js";
import { deferred, failure, linked, settle } from "../../support/link.js";

class Thing extends RpcTarget {
  apply(self, list) {
    return { self, list };
  }
  note(value) {
    return value;
  }
  fail() {
    throw new Error("no");
  }
}
class Api extends WorkerEntrypoint {
  field = () => {};
  constructor(ctx, env) {
    super(ctx, env);
    this.bound = this.bound.bind(this);
  }
  bound() {}
  thing() {
    return new Thing();
  }
  callBack(callback) {
    return callback(1);
  }
}

test.each([
  ["an EventEmitter", () => new EventEmitter()],
  ["a stream", () => new PassThrough()],
])("a stub given to %s as a listener fires", async (_, make) => {
  const emitter = make();
  const { api } = linked({ listen: (listener) => void emitter.on("item", listener.dup()) });
  const heard = vi.fn();
  await api.listen(heard);
  emitter.emit("item", 1, 2);
  await eventually(() => expect(heard.mock.calls).toEqual([[1, 2]]));
  emitter.rawListeners("item")[0][Symbol.dispose]();
});

test("a remote method called apply is still called", async () => {
  using thing = await linked(Api).api.thing();
  expect([await thing.apply({ a: 1 }, [2]), await thing.apply(null, [])]).toEqual([
    { self: { a: 1 }, list: [2] },
    { self: null, list: [] },
  ]);
});

test.each(["apply", "call", "bind"])(
  "a stub that is run through %s(), and not awaited, gives a warning",
  async (name) => {
    const { api, warnings } = linked({ run: (callback) => void callback[name](undefined, []) });
    await api.run(() => {});
    await eventually(() => expect(warnings.splice(0)).toEqual([expect.stringContaining(`no ${name}() of its own`)]));
  },
);

test("a stub that is run through call() gives that warning though an interceptor awaits it", async () => {
  const interceptors = { outgoing: [(_, next) => next()] };
  const { api, warnings } = linked({ run: (callback) => void callback.call(undefined) }, { interceptors });
  await api.run(() => {});
  await eventually(() => expect(warnings.splice(0)).toEqual([expect.stringContaining("no call() of its own")]));
});

test("the error names a stub or a promise that was taken for a function, and an own function", async () => {
  const { api } = linked(Api);
  using thing = await api.thing();
  expect((await failure(thing(null).note(1))).message).toContain("give it () => stub");
  await expect(thing.note(1)).rejects.toThrow("give it Promise.resolve(call)");
  for (const name of ["bound", "field"]) expect((await failure(api[name]())).message).toContain("An own property");
});

test("a mock function keeps its record of calls", async () => {
  const { api } = linked(Api);
  const mock = vi.fn(() => 2);
  await api.callBack(mock);
  await settle();
  expect([await api.callBack(mock), mock.mock.calls]).toEqual([2, [[1], [1]]]);
});

test("a rejection's stack names the functions that awaited it, and nothing of the decoder", async () => {
  const { api } = linked(Api);
  using thing = await api.thing();
  const pass = { interceptors: { outgoing: [(_, next) => next()] } };
  for (const call of [
    () => thing.fail(),
    () => thing.missing,
    () => api.none().deeper(),
    () => linked(Api, pass).api.none(),
  ]) {
    const placeOrder = async () => void (await call());
    const checkOut = async () => void (await placeOrder());
    const { stack } = await failure(checkOut());
    expect(stack).toMatch(/^\w*Error: .*placeOrder.*checkOut/s);
    expect(stack).not.toContain("jsvalue");
  }
});

test("with sendStacks, those frames follow the callee's", async () => {
  using thing = await linked(Api, { sendStacks: true }).api.thing();
  const placeOrder = async () => void (await thing.fail());
  expect((await failure(placeOrder())).stack).toMatch(/Thing\.fail.*placeOrder/s);
});

test("a call that waits for a Blob holds up no other object", async () => {
  const { api } = linked(Api);
  const blob = await openAsBlob("LICENSE");
  const { promise, resolve } = deferred();
  const read = blob.arrayBuffer.bind(blob);
  blob.arrayBuffer = () => promise.then(read);
  using first = await api.thing();
  using second = await api.thing();
  const upload = first.note(blob);
  expect([await second.note(1), await api.callBack(() => 2)]).toEqual([1, 2]);
  resolve();
  expect((await upload).size).toBe(blob.size);
});

test.each([
  ["throws", () => JSON.parse("boom")],
  ["rejects", async () => JSON.parse("boom")],
])("a hook that %s gives a warning, and nothing worse", async (_, hook) => {
  const { api, warnings, cut } = linked({
    open: () => Object.assign(() => {}, { [Symbol.dispose]: hook }),
    listen(signal) {
      signal.addEventListener("abort", hook);
      signal.addEventListener("abort", { handleEvent: hook });
      signal.onabort = hook;
      return new Promise((resolve) => signal.addEventListener("abort", () => resolve()));
    },
  });
  (await api.open())[Symbol.dispose]();
  const controller = new AbortController();
  const listening = api.listen(controller.signal);
  await settle();
  controller.abort();
  await listening;
  onBroken(api, hook);
  cut();
  await eventually(() =>
    expect(warnings.map((text) => /disposer|abort|onBroken/.exec(text)[0]).sort()).toEqual([
      "abort",
      "abort",
      "abort",
      "disposer",
      "onBroken",
    ]),
  );
  warnings.length = 0;

  const logged = vi.spyOn(console, "error").mockImplementation(() => {});
  await bind({ warn: (_argument, _env, ctx) => ctx.waitUntil(Promise.reject(1)) }, { onWarning: hook }).warn();
  await eventually(() => expect(logged).toHaveBeenCalledOnce());
  logged.mockRestore();
});

test("a second copy's targets, env and currentCall work, and its stubs are refused by name", async () => {
  vi.resetModules();
  const other = await import("capnp-jsrpc");
  expect(other.RpcTarget).not.toBe(RpcTarget);
  class Foreign extends other.RpcTarget {
    secret = 1;
    see() {
      return [other.env.SETTING, other.currentCall().path];
    }
  }
  using api = bind({ open: () => new Foreign(), echo: (value) => value }, { env: { SETTING: 1 } });
  using foreign = await api.open();
  expect([await foreign.see(), (await failure(foreign.secret)).name]).toEqual([[1, ["see"]], "TypeError"]);
  using stub = new other.RpcStub({});
  for (const value of [stub, other.bind({})]) expect((await failure(api.echo(value))).message).toContain("Two copies");
  expect(() => onBroken(stub, () => {})).toThrow("Two copies");
});
