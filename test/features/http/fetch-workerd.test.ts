import { once } from "node:events";
import { createServer, get } from "node:http";
import { brotliDecompressSync, deflateSync, gunzipSync } from "node:zlib";
import { WorkerEntrypoint } from "capnp-jsrpc";
import { connect, connectDebugPort, type Server, serve } from "capnp-jsrpc/node";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { startWorkerd, type Workerd } from "../../../src/launcher/workerd.js";
import { connected, deferred, disposed, expectEmptyTables, listening } from "../../node/support.js";
import { current, dualGateOn, optionsFor, sink } from "../../support/releases.js";

const TEXT = "plain words ".repeat(1000);

/** The same routes run in workerd, as text, and in Node. */
async function route(request, text, ended) {
  const [, name, argument] = new URL(request.url).pathname.split("/");
  if (name === "echo") return new Response(request.body);
  if (name === "packed") return new Response(text, { headers: { "content-encoding": argument } });
  if (name === "moved") return Response.redirect("http://b.test/describe", 302);
  if (name === "endless") {
    const pull = (controller) =>
      new Promise((done) => setTimeout(done, 5)).then(() => controller.enqueue(new Uint8Array(9)));
    request.signal.addEventListener("abort", ended);
    return new Response(new ReadableStream({ pull }));
  }
  const { method, url, headers, cf } = request;
  const seen = {
    method,
    url,
    cf,
    length: headers.get("content-length"),
    name: headers.get("x-name"),
    body: await request.text(),
  };
  return Response.json(seen, {
    status: 201,
    headers: [
      ["set-cookie", "a=1"],
      ["set-cookie", "b=2"],
      ["x-sign", "1"],
    ],
  });
}

const source = `
import { WorkerEntrypoint } from "cloudflare:workers";
${route}
let aborted = false;
export class Api extends WorkerEntrypoint {
  fetch(request) { return route(request, ${JSON.stringify(TEXT)}, () => { aborted = true; }); }
  takeAborted() { const was = aborted; aborted = false; return was; }
  async read(response) { return [response.headers.get("content-encoding"), await response.text()]; }
  fetchedFromNode(url) { return this.env.NODE.fetch(url); }
  async ask(url, init) {
    const response = await this.env.NODE.fetch(url, init);
    const { status, headers } = response;
    return { status, cookies: headers.getSetCookie(), length: headers.get("content-length"), text: await response.text() };
  }
  async abandon() {
    const controller = new AbortController();
    const response = await this.env.NODE.fetch("http://a.test/endless", { signal: controller.signal });
    await response.body.getReader().read();
    controller.abort();
  }
}
export default {
  fetch(request, env) {
    const value = request.headers.get("x-value-of");
    return value ? env.NODE.fetched(value) : env.NODE.fetch(request);
  },
};`;

async function onTheWire(url, headers = {}) {
  const [response] = await once(get(url, { agent: false, headers }), "response");
  const body = Buffer.concat(await response.toArray());
  expect(Number(response.headers["content-length"] ?? body.length)).toBe(body.length);
  const expand = { gzip: gunzipSync, br: brotliDecompressSync }[response.headers["content-encoding"]];
  return [response.headers["content-encoding"], String(expand?.(body) ?? body)];
}

describe.each([sink, dualGateOn, current])("fetch() with workerd $name", (release) => {
  const options = { autogates: { "rpc-use-external-pusher": release.accepts.includes(true) } };
  const abandoned = deferred();
  let server: Server;
  let running: Workerd<"Api">;

  class NodeApi extends WorkerEntrypoint {
    async fetch(request) {
      const upstream = request.headers.get("x-relay");
      if (!upstream) return route(request, TEXT, abandoned.resolve);
      const api = disposed(connect(running.addresses.Api, options));
      return upstream === "fetch" ? api.fetch(request.url) : api.fetchedFromNode(request.url);
    }
    fetched(url) {
      return fetch(url);
    }
  }

  beforeAll(async () => {
    server = await serve(NodeApi);
    running = await startWorkerd({
      ...optionsFor(release, ["enhanced_error_serialization", "enable_request_signal"]),
      modules: { "worker.js": source },
      entrypoints: ["Api"],
      services: { NODE: server.address },
      debugPort: true,
    });
  });
  afterAll(() => Promise.all([running.stop(), server.close({ timeoutMs: 0 })]));

  const ways = {
    "a socket": () => connected(running.addresses.Api, options),
    "the debug port": () =>
      disposed(connectDebugPort(running.debugAddress, options)).entrypoint("main", { entrypoint: "Api" }),
  };

  describe.each(Object.keys(ways))("from Node over %s", (way) => {
    test("carries the request and the response", async () => {
      const api = ways[way]();
      const init = { method: "POST", body: "hi", headers: { "x-name": "n" }, cf: { colo: "AMS" } };
      const response = await api.fetch("https://a.test/describe?q", init);
      expect([response.status, response.headers.getSetCookie(), response.headers.get("x-sign")]).toEqual([
        201,
        ["a=1", "b=2"],
        "1",
      ]);
      // The oldest release drops it.
      const passedCf = release === sink ? {} : { cf: init.cf };
      const rest =
        way === "a socket" ? { url: "http://a.test/describe?q" } : { url: "https://a.test/describe?q", ...passedCf };
      expect(await response.json()).toMatchObject({ method: "POST", body: "hi", length: "2", name: "n", ...rest });
      expect((await (await api.fetch("http://a.test/moved")).json()).url).toBe("http://b.test/describe");
      expect(await api.fetch("http://a.test/describe", { method: "HEAD" })).toMatchObject({ status: 201, body: null });
      await expectEmptyTables(api);
    });

    test("streams a large body there and back", async () => {
      const api = ways[way]();
      const sent = Buffer.alloc(5 << 20, "0123456789abcde");
      for (const body of [sent, new Response(sent).body]) {
        const response = await api.fetch("http://a.test/echo", { method: "POST", body });
        expect(sent.equals(Buffer.from(await response.arrayBuffer()))).toBe(true);
      }
      await expectEmptyTables(api);
    });

    test("aborts the Worker's request.signal", async () => {
      const api = ways[way]();
      const controller = new AbortController();
      const { body } = await api.fetch("http://a.test/endless", { signal: controller.signal });
      await body.getReader().read();
      controller.abort();
      await expect.poll(async () => await api.takeAborted(), { timeout: 5000 }).toBe(true);
      await expectEmptyTables(api);
    });

    test.each(["gzip", "br"])(
      "reads %s as plain bytes, and so does a Worker that is given the Response",
      async (coding) => {
        const api = ways[way]();
        expect(await (await api.fetch(`http://a.test/packed/${coding}`)).text()).toBe(TEXT);
        expect(await api.read(await api.fetch(`http://a.test/packed/${coding}`))).toEqual([coding, TEXT]);
      },
    );
  });

  test("a method that has no number reaches the Worker by its name, or costs only that request", async () => {
    const api = ways["the debug port"]();
    const response = api.fetch("http://a.test/describe", { method: "FROB" });
    if (release === current) expect((await (await response).json()).method).toBe("FROB");
    else await expect(response).rejects.toThrow("unknown method");
    expect((await (await api.fetch("http://a.test/describe", { method: "PURGE" })).json()).method).toBe("PURGE");
  });

  describe("from the Worker", () => {
    test("carries the request and the response", async () => {
      const api = ways["a socket"]();
      const { text, ...head } = await api.ask("http://a.test/describe", { method: "PUT", body: "hi" });
      expect(head).toEqual({ status: 201, cookies: ["a=1", "b=2"], length: String(text.length) });
      const cf = { clientIp: expect.stringMatching(/^127\.0\.0\.1:/) };
      expect(JSON.parse(text)).toMatchObject({ method: "PUT", url: "http://a.test/describe", body: "hi", cf });
    });

    test("aborts Node's request.signal", async () => {
      await ways["a socket"]().abandon();
      expect((await abandoned).type).toBe("abort");
    });

    test.each(["gzip", "br"])("keeps %s in step with its headers, however it is passed on", async (coding) => {
      const path = `/packed/${coding}`;
      const front = `http://${running.addresses.http}${path}`;
      expect((await ways["a socket"]().ask(`http://a.test${path}`)).text).toBe(TEXT);
      for (const headers of [
        {},
        { "x-relay": "fetch" },
        { "x-relay": "value" },
        { "x-value-of": `http://${server.address}${path}` },
      ]) {
        expect(await onTheWire(front, headers)).toEqual([coding, TEXT]);
      }
    });

    test("gets a deflated Response of Node's own fetch, as a value, with headers that fit its body", async () => {
      const packed = deflateSync(TEXT);
      const headers = { "content-encoding": "deflate", "content-length": packed.length };
      const origin = await listening(createServer((_, response) => response.writeHead(200, headers).end(packed)));
      const passedOn = await onTheWire(`http://${running.addresses.http}`, { "x-value-of": `http://${origin}` });
      expect(passedOn).toEqual([undefined, TEXT]);
    });
  });
});
