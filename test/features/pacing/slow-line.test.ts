import { setTimeout as sleep } from "node:timers/promises";
import { WorkerEntrypoint } from "capnp-jsrpc";
import { connect, serve } from "capnp-jsrpc/node";
import { afterAll, describe, expect, test } from "vitest";
import { openLine } from "../../support/line.js";

// How fast this is, `npm run bench -- lines` says. These tests count bytes, which a busy machine does not change.

const endless = () => new ReadableStream({ pull: (controller) => controller.enqueue(new Uint8Array(256 << 10)) });
const drain = (stream) => stream.pipeTo(new WritableStream());

class Api extends WorkerEntrypoint {
  download() {
    return endless();
  }
  upload(stream) {
    return drain(stream);
  }
  async *rows() {
    for (;;) yield new Uint8Array(1000);
  }
  fetch() {
    return new Response(endless());
  }
  bytes(count) {
    return new Uint8Array(count);
  }
  size({ length }) {
    return length;
  }
}

async function across(options, scheme, limits = {}) {
  const server = await serve(Api, { webSocket: true, limits, onWarning() {} });
  const line = await openLine(server.address, options);
  const api = connect(`${scheme}${line.address}`, { limits });
  const close = () => {
    api[Symbol.dispose]();
    line.close();
    return server.close({ timeoutMs: 0 });
  };
  closers.push(close);
  return { api, line, close };
}

const closers = [];
afterAll(() => Promise.all(closers.map((close) => close())));

const BULK = {
  "a download": async (api) => drain(await api.download()),
  "an upload": (api) => api.upload(endless()).then(),
  "a response's body": async (api) => drain((await api.fetch("http://api.test/")).body),
  async "a loop"(api) {
    for await (const _ of api.rows());
  },
};

describe.concurrent("on a line of 200 kB/s that holds 16 kB,", () => {
  for (const [name, start] of Object.entries(BULK)) {
    test(`${name} leaves little waiting in it`, async () => {
      const { api, line, close } = await across({ rate: 200_000, delayMs: 40 }, "ws://");
      start(api).catch(() => {});
      await sleep(2500);
      const queued = [];
      for (let count = 0; count < 30; count++, await sleep(50)) queued.push(line.queuedBytes());
      expect(line.bytes.up + line.bytes.down).toBeGreaterThan(200_000);
      expect(queued.sort((a, b) => a - b)[15]).toBeLessThan(64_000);
      await close();
    });
  }
});

describe.concurrent.each(["", "ws://"])("over %saddress, a value that takes longer than silenceTimeoutMs", (scheme) => {
  const slow = () => across({ rate: 200_000 }, scheme, { silenceTimeoutMs: 1500 });
  // Past five times that limit, only the receiver's word keeps the sender waiting.
  test("goes up", async () => expect(await (await slow()).api.size(new Uint8Array(1_700_000))).toBe(1_700_000));
  test("comes down", async () => expect((await (await slow()).api.bytes(900_000)).length).toBe(900_000));
});

test.concurrent("a line that stalls for less than that loses nothing, and one that is lost is given up", async () => {
  const { api, line } = await across({ delayMs: 5 }, "ws://", { silenceTimeoutMs: 2000 });
  await api.size("");
  line.stall(1000);
  expect(await api.size("abc")).toBe(3);
  line.lose();
  await expect(api.size("abc").then()).rejects.toMatchObject({
    retryable: true,
    message: expect.stringContaining("silent"),
  });
  expect(await api.size("ab")).toBe(2);
});
