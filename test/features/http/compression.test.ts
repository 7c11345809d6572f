import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer, get } from "node:http";
import { brotliCompressSync, brotliDecompressSync, deflateSync, gunzipSync, gzipSync } from "node:zlib";
import { bind } from "capnp-jsrpc";
import { describe, expect, test } from "vitest";
import { deferred, disposed, expectEmptyTables, listening, served } from "../../node/support.js";

const bytes = (text) => new TextEncoder().encode(text);
const quiet = (cancel?) => new ReadableStream({ start: (controller) => controller.enqueue(bytes("first")), cancel });

describe.each(["gzip", "br"])("a body in %s", (coding) => {
  const fetchOf = (body) =>
    disposed(bind({ fetch: () => new Response(body, { headers: { "content-encoding": coding } }) })).fetch(
      "http://a.test/",
    );

  test("arrives chunk by chunk, and can be canceled while its source is quiet", async () => {
    const canceled = deferred();
    const reader = (await fetchOf(quiet(canceled.resolve))).body.getReader();
    expect([...(await reader.read()).value]).toEqual([...bytes("first")]);
    await reader.cancel();
    await canceled;
  }, 5000);

  test("fails to read when it is cut short or damaged", async () => {
    const packed = (coding === "br" ? brotliCompressSync : gzipSync)(randomBytes(1000));
    for (const bad of [packed.subarray(0, 500), Buffer.alloc(500, 255)]) {
      const response = Object.assign(new Response(bad, { headers: { "content-encoding": coding } }), {
        encodeBody: "manual",
      });
      const api = disposed(bind({ fetch: () => response }));
      await expect((await api.fetch("http://a.test/")).text()).rejects.toThrow();
      await expectEmptyTables(api);
    }
  });

  test("holds its source back while it is not read", async () => {
    let made = 0;
    const pull = (controller) => (++made > 3000 ? controller.close() : controller.enqueue(randomBytes(16_384)));
    const { body } = await fetchOf(new ReadableStream({ pull }));
    await new Promise((resolve) => setTimeout(resolve, 300));
    expect(made).toBeLessThan(1500);
    await body.cancel();
  });
});

test.each([
  ["gzip", gzipSync, gunzipSync],
  ["br", brotliCompressSync, brotliDecompressSync],
  ["deflate", deflateSync, undefined],
  ["gzip, br", (text) => brotliCompressSync(gzipSync(text)), undefined],
])(
  "a Response in %s from Node's own fetch is passed on with headers that fit its body",
  async (coding, compress, expand) => {
    const packed = compress("hello ".repeat(100));
    const headers = { "content-encoding": coding, "content-length": packed.length };
    const origin = await listening(createServer((_, response) => response.writeHead(200, headers).end(packed)));
    const { address } = await served({ fetch: () => fetch(`http://${origin}`) });
    const [response] = await once(get(`http://${address}`, { agent: false }), "response");
    const body = Buffer.concat(await response.toArray());
    expect(response.headers["content-encoding"]).toBe(expand && coding);
    expect(Number(response.headers["content-length"] ?? body.length)).toBe(body.length);
    expect(String(expand?.(body) ?? body)).toBe("hello ".repeat(100));
  },
);
