import { bind, currentCall, onBroken, RpcStub, ServiceStub, WorkerEntrypoint, withCallOptions } from "capnp-jsrpc";
import { connect, connectDebugPort, serve } from "capnp-jsrpc/node";
import { afterAll, afterEach, expect, test } from "vitest";
import { startWorkerd } from "../../../src/launcher/workerd.js";
import { eventually } from "../../support/eventually.js";
import { expectEmpty, failure } from "../../support/link.js";
import { current, optionsFor } from "../../support/releases.js";

// What needs a Worker with more than the shared suite's one class: Durable Objects, a wrapped binding, a tail.

const WORKER = `
import { DurableObject, RpcTarget, WorkerEntrypoint } from "cloudflare:workers";
export class Tally extends DurableObject { n = 0; add() { return ++this.n; } }
export class Cart extends WorkerEntrypoint {
  items() { return this.ctx.props.items; }
  async fetch(request) { return new Response(request.method + " " + await request.text()); }
}
const marks = [];
class Slow extends RpcTarget {
  async run(name) { marks.push(name + " began"); await scheduler.wait(150); marks.push(name + " ended"); }
}
export class Service extends WorkerEntrypoint {
  cart() { return this.ctx.exports.Cart({ props: { items: ["tea"] } }); }
  tally(name) { return this.env.TALLY.getByName(name); }
  parts() { return { deep: { cart: this.cart() }, tally: this.tally("nested"), list: [this.cart()] }; }
  pass(callback) { return callback(this.cart()); }
  use(stub, method, ...values) { return stub[method](...values); }
  database() { return this.env.DB; }
  kindOf(value) { return typeof value.prepare; }
  async throughNode(method, ...values) { using got = await this.env.NODE.binding(); return await got[method](...values); }
  async steps() {
    using numbers = await this.env.NODE.numbers();
    return [await numbers.next(), await numbers.next(), await numbers.return()].map(({ value, done }) => [value, done]);
  }
  letters() {
    const letters = ["a", "b"].values();
    return new (class extends RpcTarget { next() { return letters.next(); } })();
  }
  slow() { return new Slow(); }
  run(name) { return new Slow().run(name); }
  marks() { return marks; }
  count(...values) { return values.length; }
  traceParent() { return this.env.NODE.traceParent(); }
  async disposeEarly() {
    const call = this.env.NODE.never();
    const outcome = call.then(() => "resolved", (error) => error.name);
    await this.env.NODE.untilBegun();
    call[Symbol.dispose]();
    return outcome;
  }
}
export default { fetch: () => new Response() };`;
const TAIL = `
import { WorkerEntrypoint } from "cloudflare:workers";
const attributes = [];
export default class extends WorkerEntrypoint {
  tailStream() { return ({ event }) => { if (event.type === "attributes") attributes.push(...event.info); }; }
  attribute(name) { return attributes.filter((each) => each.name === name).map(({ value }) => value); }
}`;

const seen = { ended: 0, signals: [] };
class Inner extends WorkerEntrypoint {
  add(a, b) {
    return a + b;
  }
  async connect(socket) {
    await socket.readable.pipeTo(socket.writable);
  }
}
class Node extends WorkerEntrypoint {
  binding() {
    return this.env.INNER;
  }
  async *numbers() {
    try {
      for (let number = 0; ; number++) yield number;
    } finally {
      seen.ended++;
    }
  }
  traceParent() {
    return currentCall().metadata.get("traceparent");
  }
  never() {
    seen.signals.push(currentCall().signal);
    return new Promise(() => {});
  }
  untilBegun() {
    return eventually(() => void expect(seen.signals).toHaveLength(1));
  }
}

const server = await serve(Node, { env: { INNER: bind(Inner) } });
const options = optionsFor(current);
const workerd = await startWorkerd({
  ...options,
  compatibilityFlags: [...options.compatibilityFlags, "rpc_dispose_cancels_call"],
  modules: { "worker.js": WORKER },
  entrypoints: ["Service"],
  services: { NODE: server.address },
  durableObjects: { TALLY: "Tally" },
  debugPort: true,
  extra: {
    worker: ['streamingTails = ["tail"]'],
    bindings: [
      '(name = "DB", wrapped = (moduleName = "cloudflare-internal:d1-api", innerBindings = [(name = "fetcher", service = "main")]))',
    ],
    services: [
      `(name = "tail", worker = (compatibilityDate = "2025-12-01", modules = [(name = "t.js", esModule = ${JSON.stringify(TAIL)})]))`,
    ],
  },
});
const api = connect(workerd.addresses.Service);
const port = connectDebugPort(workerd.debugAddress);
afterEach(() => expectEmpty(api, server));
afterAll(async () => {
  for (const each of [api, port]) each[Symbol.dispose]();
  await Promise.all([server.close(), workerd.stop()]);
});

test("a service stub that a Worker returns can be called, fetched from, and sent back, even once disposed of", async () => {
  const cart = await api.cart();
  expect([cart instanceof ServiceStub, cart instanceof RpcStub]).toEqual([true, false]);
  expect([await cart.items(), await cart.items(), await api.use(cart, "items")]).toEqual([["tea"], ["tea"], ["tea"]]);
  expect(await (await cart.fetch(new URL("http://a.test/"), { method: "PUT", body: "hi" })).text()).toBe("PUT hi");
  const streamed = { method: "PUT", body: new Blob(["hi"]).stream() };
  expect(await (await cart.fetch("http://a.test/", streamed)).text()).toBe("PUT hi");
  await expect(cart.fetch("http://a.test/", { headers: { upgrade: "websocket" } })).rejects.toThrow("cannot upgrade");
  expect(() => cart.connect("a.test:7")).toThrow("cannot open a tunnel");
  cart[Symbol.dispose]();
  expect((await failure(cart.items())).message).toContain("after being disposed");
  expect(await api.use(cart, "items")).toEqual(["tea"]);
});

test("so can one inside a result, and a Durable Object's stub there, whose calls keep their order", async () => {
  using call = api.parts();
  const early = call.tally.add();
  const { deep, tally } = await call;
  expect(await Promise.all([early, tally.add(), call.tally.add(), deep.cart.items()])).toEqual([1, 2, 3, ["tea"]]);
  using whole = await api.tally("nested");
  expect([await whole.add(), await api.use(whole, "add")]).toEqual([4, 5]);
});

test("onBroken on the promise of a service stub tells of that stub's break", async () => {
  const own = connect(workerd.addresses.Service);
  const promise = own.cart();
  const broken = new Promise((resolve) => onBroken(promise, resolve));
  await promise;
  own[Symbol.dispose]();
  expect((await broken).message).toContain("binding was disposed");
});

test("where workerd allows no call, the error says what to do, and the stub can still be sent back", async () => {
  using parts = await api.parts();
  expect((await failure(parts.list[0].items())).message).toContain("a property of a plain object");
  expect(await api.pass(async (cart) => [(await failure(cart.items())).message, await api.use(cart, "items")])).toEqual(
    [expect.stringContaining("pass an RpcTarget"), ["tea"]],
  );
  expect(await api.use(parts.list[0], "items")).toEqual(["tea"]);
});

test("a wrapped binding arrives as a handle, and is whole again when it is sent back", async () => {
  const database = await api.database();
  expect([database.type, await api.kindOf(database)]).toEqual(["wrapped binding", "function"]);
});

test("a Worker calls through a binding or a Durable Object's stub that Node returns or passes", async () => {
  const tally = port.durableObjects("main", "Tally", { uniqueKey: "main-Tally" }).getByName("lent");
  expect([await api.throughNode("add", 1, 2), await api.use(tally, "add"), await tally.add()]).toEqual([3, 1, 2]);
});

test("a binding that has travelled opens a tunnel", async () => {
  using node = connect(server.address);
  using inner = await node.binding();
  const socket = await inner.connect("echo.test:7");
  await new Blob(["hi"]).stream().pipeTo(socket.writable);
  expect(await new Response(socket.readable).text()).toBe("hi");
});

test("a Worker gets a generator as a stub with next() and return(), and for await takes such a stub of its", async () => {
  expect([await api.steps(), seen.ended]).toEqual([
    [
      [0, false],
      [1, false],
      [undefined, true],
    ],
    1,
  ]);
  const letters = [];
  for await (const letter of api.letters()) letters.push(letter);
  expect(letters).toEqual(["a", "b"]);
});

test("a deadline ends a Worker's request on a binding, and on a stub lets its method run on", async () => {
  using slow = await api.slow();
  const controller = new AbortController();
  const { signal } = controller;
  const calls = [withCallOptions(api, { signal }).run("binding"), withCallOptions(slow, { signal }).run("stub")].map(
    failure,
  );
  controller.abort("late");
  expect(await Promise.all(calls)).toEqual(["late", "late"]);
  await slow.run("next");
  const marks = await api.marks();
  expect(marks).toEqual(expect.arrayContaining(["stub began", "stub ended", "next ended"]));
  expect(marks).not.toContain("binding ended");
});

test("a Worker with rpc_dispose_cancels_call gets the same AbortError as we do, and aborts our signal", async () => {
  expect(await api.disposeEarly()).toBe("AbortError");
  await eventually(() => expect(seen.signals[0].aborted).toBe(true));
});

test("a Worker sees no metadata, but its span and ours reach each other", async () => {
  const metadata = { user: "ada", traceparent: "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01" };
  expect(await withCallOptions(api, { metadata }).count(1)).toBe(1);
  await expect
    .poll(() => port.entrypoint("tail").attribute("jsrpc.caller_span_id").then())
    .toContain("b7ad6b7169203331");
  expect(await api.traceParent()).toMatch(/^00-[\da-f]{32}-[\da-f]{16}-0[01]$/);
});
