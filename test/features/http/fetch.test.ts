import { getEventListeners } from "node:events";
import { brotliDecompressSync, gunzipSync } from "node:zlib";
import { bind, env, FixedLengthStream } from "capnp-jsrpc";
import { Request as OtherRequest } from "undici";
import { describe, expect, test } from "vitest";
import {
  Api,
  connected,
  deferred,
  disposed,
  expectEmptyTables,
  failure,
  rawSocket,
  served,
} from "../../node/support.js";

const bytes = (text) => new TextEncoder().encode(text);
const quiet = (cancel?) => new ReadableStream({ start: (controller) => controller.enqueue(bytes("first")), cancel });

const ways = {
  "plain HTTP": async (entrypoint, options?) => connected((await served(entrypoint, options)).address),
  HttpService: async (entrypoint, options?) => disposed(bind(entrypoint, options)),
};

describe.each(Object.keys(ways))("fetch() by %s", (way) => {
  const to = (fetch, options?) => ways[way]({ fetch }, options);
  const describeRequest = async (request) =>
    Response.json({
      method: request.method,
      url: request.url,
      ...Object.fromEntries(request.headers),
      body: await request.text(),
    });
  const seenBy = async (api, ...args) => (await api.fetch(...args)).json();

  test("carries the method, URL, headers and body, with its length where that is known", async () => {
    const api = await to(describeRequest);
    const init = { method: "PUT", headers: { "X-Name": "é", "Content-Length": "99" }, body: "é!" };
    expect(await seenBy(api, "http://a.test:81/p?q#fragment", init)).toMatchObject({
      method: "PUT",
      url: "http://a.test:81/p?q",
      "x-name": "é",
      "content-length": "3",
      body: "é!",
    });
    const streamed = await seenBy(api, new Request("http://a.test/", { method: "DELETE", body: "hi" }));
    expect(streamed).toMatchObject({ method: "DELETE", body: "hi" });
    const foreign = new OtherRequest("http://a.test/", { method: "PUT", headers: { a: "b" }, body: "hi" });
    expect(await seenBy(api, foreign)).toMatchObject({ method: "PUT", a: "b", body: "hi" });
    const body = new Response("four").body.pipeThrough(new FixedLengthStream(4));
    expect(await seenBy(api, new URL("http://a.test"), { method: "POST", body })).toMatchObject({
      "content-length": "4",
    });
    await expectEmptyTables(api);
  });

  test("carries the status, repeated Set-Cookie headers, and the length of a string", async () => {
    const cookies = ["a=1; Expires=Wed, 21 Oct 2099 07:28:00 GMT", "b=2"];
    const headers = cookies.map((cookie) => ["set-cookie", cookie]);
    const api = await to(() => new Response("tea", { status: 418, statusText: "Short and stout", headers }));
    const response = await api.fetch("http://a.test/p");
    expect(response).toMatchObject({ status: 418, statusText: "Short and stout", url: "http://a.test/p" });
    expect([response.headers.getSetCookie(), response.headers.get("content-length")]).toEqual([cookies, "3"]);
    expect(await response.text()).toBe("tea");
  });

  test("gives a class its ctx and env, and a plain object the same as arguments", async () => {
    const options = { props: "admin", env: { NAME: "shop" } };
    expect((await seenBy(await ways[way](Api, options), "http://a.test/")).props).toBe("admin");
    const api = await to((_, given, ctx) => Response.json([given.NAME, env.NAME, ctx.props]), options);
    expect(await seenBy(api, "http://a.test/")).toEqual(["shop", "shop", "admin"]);
  });

  test("streams both bodies at once", async () => {
    const api = await to((request) => new Response(request.body));
    const { readable, writable } = new TransformStream();
    const writer = writable.getWriter();
    const reader = (await api.fetch("http://a.test/", { method: "POST", body: readable })).body.getReader();
    for (const word of ["ping", "pong"]) {
      writer.write(bytes(word));
      expect((await reader.read()).value).toEqual(bytes(word));
    }
    await writer.close();
    expect((await reader.read()).done).toBe(true);
    await expectEmptyTables(api);
  });

  test("holds a source back while its body is not read, and then delivers all of it", async () => {
    let made = 0;
    const pull = (controller) =>
      ++made > 1000 ? controller.close() : controller.enqueue(new Uint8Array(65_536).fill(made));
    const response = await (await to(() => new Response(new ReadableStream({ pull })))).fetch("http://a.test/");
    await new Promise((resolve) => setTimeout(resolve, 200));
    expect(made).toBeLessThan(500);
    const all = new Uint8Array(await response.arrayBuffer());
    expect([all.length, all[0], all.at(-1)]).toEqual([65_536_000, 1, 1000 % 256]);
  });

  test("rejects with the reason of an abort, which reaches the handler", async () => {
    const [started, aborted] = [deferred(), deferred()];
    const api = await to(({ signal }) => {
      signal.onabort = () => aborted.resolve(signal.reason);
      started.resolve();
      return new Promise(() => {});
    });
    const controller = new AbortController();
    const pending = api.fetch(new Request("http://a.test/", { signal: controller.signal }));
    await started;
    await new Promise(setImmediate);
    gc();
    const reason = new Error("enough");
    controller.abort(reason);
    expect(await failure(pending)).toBe(reason);
    expect((await aborted).name).toBe("AbortError");
    expect(await failure(api.fetch("http://a.test/", { signal: controller.signal }))).toBe(reason);
    await expectEmptyTables(api);
  });

  test.each(["abort", "cancel"])("cancels a quiet source on %s in the middle of its body", async (how) => {
    const canceled = deferred();
    const api = await to(() => new Response(quiet(canceled.resolve)));
    const controller = new AbortController();
    const reader = (await api.fetch("http://a.test/", { signal: controller.signal })).body.getReader();
    await reader.read();
    const next = reader.read().catch((reason) => reason);
    if (how === "abort") controller.abort("enough");
    else await reader.cancel();
    expect(await next).toEqual(how === "abort" ? "enough" : { done: true });
    await canceled;
    await expectEmptyTables(api);
  });

  const failing = (pull) => new ReadableStream({ start: (controller) => controller.enqueue(bytes("part")), pull });
  const later = (act) => (controller) => new Promise((done) => setTimeout(done, 20)).then(() => act(controller));
  const faults = {
    errors: later((controller) => controller.error(new Error("disk failed"))),
    "holds an object": later((controller) => controller.enqueue({})),
  };

  test.each(Object.keys(faults))("never passes a response body that %s for a whole one", async (fault) => {
    const warnings = [];
    const api = await to(() => new Response(failing(faults[fault])), {
      onWarning: (warning) => warnings.push(warning),
    });
    await expect((await api.fetch("http://a.test/")).text()).rejects.toThrow();
    if (way === "plain HTTP") expect(warnings[0].cause.message).toMatch(/disk failed|only bytes/);
    await expectEmptyTables(api);
  });

  test.each(Object.keys(faults))("fails at both ends with a request body that %s", async (fault) => {
    const [started, read] = [deferred(), deferred()];
    const api = await to(async (request) => {
      started.resolve();
      return new Response(read.resolve(await request.text().catch(() => "failed")));
    });
    const body = failing((controller) => started.then(() => faults[fault](controller)));
    const pending = api.fetch("http://a.test/", { method: "POST", body });
    await expect(pending).rejects.toThrow(/disk failed|only bytes/);
    expect(await read).toBe("failed");
    await expectEmptyTables(api);
  });

  test("delivers an early answer, and stops the upload that nobody reads", async () => {
    const canceled = deferred();
    const api = await to(() => new Response("too large", { status: 413 }));
    const body = new ReadableStream({
      pull: (controller) => controller.enqueue(new Uint8Array(65_536)),
      cancel: canceled.resolve,
    });
    expect(await (await api.fetch("http://a.test/", { method: "POST", body })).text()).toBe("too large");
    await canceled;
    await expectEmptyTables(api);
  });

  test("gives HEAD, 204 and 304 no body", async () => {
    const api = await to(({ url }) => {
      const status = Number(url.slice(-3));
      return new Response(status === 200 ? "hello" : null, {
        status,
        headers: status === 204 ? {} : { "content-length": "5" },
      });
    });
    for (const [method, status, length] of [
      ["HEAD", 200, "5"],
      ["GET", 204, null],
      ["GET", 304, "5"],
    ]) {
      const response = await api.fetch(`http://a.test/${status}`, { method });
      expect([response.status, response.body, response.headers.get("content-length")]).toEqual([status, null, length]);
    }
    await expectEmptyTables(api);
  });

  test("follows redirects to the same service, as a Worker's binding does", async () => {
    const api = await to((request) => {
      const [, status, next] = /\/(\d+)\/(.*)/.exec(request.url) ?? [];
      return status
        ? new Response("moved", { status: Number(status), headers: { location: next || request.url } })
        : describeRequest(request);
    });
    const post = { method: "POST", body: "x", headers: { authorization: "secret" } };
    const elsewhere = await api.fetch("http://a.test/302/http://b.test/end", post);
    expect(elsewhere).toMatchObject({ redirected: true, url: "http://b.test/end" });
    const seen = await elsewhere.json();
    expect([seen.method, seen.body, seen.authorization]).toEqual(["GET", "", undefined]);
    expect(await seenBy(api, "http://a.test/307//end", post)).toMatchObject({
      method: "POST",
      body: "x",
      authorization: "secret",
    });
    expect((await api.fetch("http://a.test/302//end", { redirect: "manual" })).status).toBe(302);
    await expect(api.fetch("http://a.test/302//end", { redirect: "error" })).rejects.toThrow("redirects");
    await expect(api.fetch("http://a.test/302/")).rejects.toThrow("Too many redirects");
    const streamed = { method: "POST", body: new Response("x").body };
    await expect(api.fetch("http://a.test/307//end", streamed)).rejects.toThrow("cannot be sent twice");
    const generated = { method: "POST", body: new Response("x").body.values() };
    await expect(api.fetch("http://a.test/307//end", generated)).rejects.toThrow("cannot be sent twice");
    await expectEmptyTables(api);
  });

  test("keeps the signal that it was given, though its init is changed", async () => {
    const controller = new AbortController();
    const init = { signal: controller.signal };
    const response = (await to(() => new Promise(() => {}))).fetch("http://a.test/", init);
    init.signal = undefined;
    controller.abort("mine");
    expect(await failure(response)).toBe("mine");
    expect(getEventListeners(controller.signal, "abort")).toEqual([]);
  });

  test("gives a clone of a Request or a Response the members that only a Worker has", async () => {
    const headers = { "content-encoding": "gzip" };
    const origin = await to((request) => new Response(JSON.stringify(request.clone().cf), { headers }));
    const init = { cf: { clientIp: "" }, encodeResponseBody: "manual" };
    const relay = await to(async (request) => (await origin.fetch(request, init)).clone());
    expect(await seenBy(relay, "http://a.test/")).toHaveProperty("clientIp");
  });

  test("refuses a URL that is not HTTP", async () => {
    const api = await to(describeRequest);
    await expect(api.fetch("ftp://a.test/")).rejects.toThrow("http: or https:");
    await expect(api.fetch("/relative")).rejects.toThrow("URL");
  });

  test("fails a running request and its body, for good, when the binding is disposed", async () => {
    const api = await to(({ url }) => (url.endsWith("body") ? new Response(quiet()) : new Promise(() => {})));
    const outcomes = [failure(api.fetch("http://a.test/")), failure((await api.fetch("http://a.test/body")).text())];
    api[Symbol.dispose]();
    for (const { message, retryable } of await Promise.all(outcomes)) {
      expect([message, retryable]).toEqual([expect.stringContaining("was disposed"), undefined]);
    }
    await expect(api.fetch("http://a.test/")).rejects.toThrow("after being disposed");
  });

  test.each([
    ["gzip", gunzipSync],
    ["br", brotliDecompressSync],
  ])("sends a body marked %s compressed, once", async (coding, expand) => {
    const headers = { "content-encoding": coding, "content-length": "5" };
    const origin = await to(() => new Response("hello", { headers }));
    const relay = await to((request) => origin.fetch(request));
    const rawRelay = await to((request) => origin.fetch(request, { encodeResponseBody: "manual" }));
    for (const api of [origin, relay, rawRelay]) {
      const response = await api.fetch("http://a.test/");
      expect([await response.text(), response.headers.get("content-length")]).toEqual(["hello", null]);
      const raw = await api.fetch("http://a.test/", { encodeResponseBody: "manual" });
      expect(String(expand(await raw.arrayBuffer()))).toBe("hello");
    }
  });
});

describe("a handler that fails", () => {
  async function usedResponse() {
    const response = new Response("text");
    await response.body.pipeTo(new WritableStream());
    return response;
  }
  const handlers = [
    [() => Promise.reject(new RangeError("boom")), "boom"],
    [() => "text", "must return a Response"],
    [() => Response.error(), "must return a Response"],
    [usedResponse, "has been read"],
  ];

  test.each(handlers)("rejects the fetch by HttpService (%#)", async (fetch, message) => {
    const api = await ways.HttpService({ fetch });
    await expect(api.fetch("http://a.test/")).rejects.toThrow(message);
    await expectEmptyTables(api);
  });

  test.each(handlers)("gives a bare 500 by plain HTTP, and a warning (%#)", async (fetch, message) => {
    const warnings = [];
    const api = await ways["plain HTTP"]({ fetch }, { onWarning: (warning) => warnings.push(warning.cause.message) });
    const response = await api.fetch("http://a.test/");
    expect([response.status, await response.text()]).toEqual([500, "Internal Server Error\n"]);
    expect(warnings).toEqual([expect.stringContaining(message)]);
  });

  test("with a header that Node refuses costs only that request", async () => {
    const fetch = () => new Response("text", { headers: { "x-odd": "a\x01b" } });
    const api = await ways["plain HTTP"]({ fetch }, { onWarning() {} });
    expect((await api.fetch("http://a.test/")).status).toBe(500);
  });

  test("by being absent says so", async () => {
    await expect((await ways.HttpService({})).fetch("http://a.test/")).rejects.toThrow("no fetch() handler");
    expect((await (await ways["plain HTTP"]({})).fetch("http://a.test/")).status).toBe(501);
  });
});

test("HttpService keeps the scheme and cf, and a fetch in order with calls", async () => {
  const seen = [];
  const api = await ways.HttpService({
    note: (text) => void seen.push(text),
    fetch: ({ url, cf }) => new Response(seen.push([url, cf])),
  });
  await Promise.all([api.note("before"), api.fetch("https://a.test/", { cf: { colo: "AMS" } }), api.note("after")]);
  expect(seen).toEqual(["before", ["https://a.test/", { colo: "AMS" }], "after"]);
});

test.each([
  "GET / HTTP/1.1\r\nHost: a.test/admin?",
  "TRACE / HTTP/1.1\r\nHost: a.test",
  "OPTIONS * HTTP/1.1\r\nHost: a",
])("the plain request %j gets a 400, and never reaches the handler", async (head) => {
  const { address } = await served(Api);
  expect(await rawSocket(address, `${head}\r\nConnection: close\r\n\r\n`).answer).toMatch(/^HTTP\/1.1 400/);
});
