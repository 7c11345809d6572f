import { AsyncLocalStorage } from "node:async_hooks";
import { env, waitUntil } from "capnp-jsrpc";
import { describe, expect, test } from "vitest";
import { connected, deferred, failure, served } from "../../node/support.js";
import { accepting, carriers, next, UPGRADE } from "./support.js";

const storage = new AsyncLocalStorage();

describe.each(Object.keys(carriers))("by %s", (carrier) => {
  test("handlers, bodies and listeners see the service's env, and no store of a caller or of the server's maker", async () => {
    const seen = {};
    const note = (where) => {
      seen[where] = [storage.getStore(), env.NAME];
    };
    const body = () =>
      new ReadableStream(
        { pull: (controller) => controller.enqueue(new Uint8Array(note("pull") ?? 1e6)), cancel: () => note("cancel") },
        { highWaterMark: 0 },
      );
    const upgrade = accepting((socket) => {
      socket.accept();
      socket.onclose = () => note("close");
    });
    const entrypoint = {
      fetch(request) {
        note("fetch");
        request.signal.onabort = () => note("abort");
        return request.headers.has("upgrade") ? upgrade(request) : new Response(body());
      },
      connect: () => note("connect"),
    };
    await storage.run("ada", async () => {
      const api = await carriers[carrier](entrypoint, { env: { NAME: "shop" } });
      await (await api.fetch("http://a.test/")).body.cancel();
      await api.connect("a.test:7").closed;
      const { webSocket } = await api.fetch("http://a.test/", UPGRADE);
      webSocket.accept();
      webSocket.close();
      await next(webSocket, "close");
    });
    const places = ["fetch", "pull", "cancel", "abort", "connect", "close"];
    await expect.poll(() => seen).toEqual(Object.fromEntries(places.map((where) => [where, [undefined, "shop"]])));
  });

  test("a listener on request.signal that throws or rejects goes to onWarning", async () => {
    const [warnings, started] = [[], deferred()];
    const fetch = ({ signal }) => {
      signal.onabort = () => JSON.parse("{");
      signal.addEventListener("abort", () => Promise.reject(new RangeError("late")));
      return new Promise(started.resolve);
    };
    const api = await carriers[carrier]({ fetch }, { onWarning: ({ cause }) => warnings.push(cause.name) });
    const controller = new AbortController();
    const aborted = failure(api.fetch("http://a.test/", { signal: controller.signal }));
    await started;
    controller.abort();
    await aborted;
    await expect.poll(() => warnings).toEqual(["SyntaxError", "RangeError"]);
  });

  test("ctx.abort() fails the request, and the imported waitUntil belongs to it", async () => {
    const causes = [];
    const fetch = (_request, _env, ctx) => {
      waitUntil(Promise.reject(new Error("later")));
      ctx.abort(new Error("enough"));
      return new Response("too late");
    };
    const api = await carriers[carrier]({ fetch }, { onWarning: ({ cause }) => causes.push(cause.message) });
    await api.fetch("http://a.test/").then(
      ({ status }) => expect(status).toBe(500),
      ({ message }) => causes.push(message),
    );
    expect(causes.sort()).toEqual(["enough", "later"]);
  });
});

test("what authorize puts in a store stays out of the handler, and out of the next request", async () => {
  const seen = [];
  const authorize = () => {
    seen.push(storage.getStore());
    storage.enterWith("ada");
    return true;
  };
  const fetch = () => new Response(String(seen.push(storage.getStore())));
  const api = connected((await storage.run("maker", () => served({ fetch }, { authorize }))).address);
  for (const _ of [1, 2]) await (await api.fetch("http://a.test/")).text();
  expect(seen).toEqual([undefined, undefined, undefined, undefined]);
});

test("a listener that throws on the signal of a Request that came as a value goes to onWarning", async () => {
  const warned = deferred();
  const watch = ({ signal }) => new Promise((resolve) => signal.addEventListener("abort", () => JSON.parse(resolve())));
  const api = await carriers.HttpService({ watch, ready() {} }, { onWarning: warned.resolve });
  const controller = new AbortController();
  const watched = api.watch(new Request("http://a.test/", { signal: controller.signal }));
  await api.ready();
  controller.abort();
  await watched;
  expect((await warned).cause.name).toBe("SyntaxError");
});

test("a socket that is kept alive lets go of the store of the request that opened it", async () => {
  const api = await carriers["plain HTTP"]({ fetch: () => new Response("ok") });
  const storage = new AsyncLocalStorage();
  const ask = async () => (await api.fetch("http://a.test/")).text();
  const askWith = (store) => storage.run(store, ask).then(() => new WeakRef(store));
  const first = await askWith({});
  await expect.poll(() => ask().then(() => gc() ?? first.deref())).toBeUndefined();
});

test("a method that has no number travels by its name", async () => {
  const api = await carriers.HttpService({ fetch: ({ method }) => new Response(method) });
  for (const method of ["FROB", "OTHER", "M-SEARCH", "MSEARCH"]) {
    expect(await (await api.fetch("http://a.test/", { method })).text()).toBe(method);
  }
  await expect(api.fetch("http://a.test/", { method: "GET /x" })).rejects.toThrow("cannot send the method");
});
