import { execFile } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { connectOver, onBroken, RpcTarget, stats, WorkerEntrypoint, webSocketTransport } from "capnp-jsrpc";
import { describe, expect, test } from "vitest";
import WebSocket from "ws";
import { Api, connected, deferred, disposed, failure, rawSocket, served, workerd } from "./support.js";

const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const FOR_EVER = { timeoutMs: Infinity };

/** A service whose work waits for `gate`. */
function gated() {
  const [started, gate] = [deferred(), deferred()];
  const ran = [];
  const stream = () =>
    new ReadableStream({
      pull: (controller) => gate.then(() => [controller.enqueue(Buffer.from("done")), controller.close()]),
    });
  class Gated extends WorkerEntrypoint {
    wait(name) {
      ran.push(name);
      started.resolve();
      return gate.then(() => "done");
    }
    props() {
      return this.wait();
    }
    stream() {
      started.resolve();
      return stream();
    }
    later() {
      this.ctx.waitUntil(gate);
    }
    target() {
      return new (class extends RpcTarget {
        ping() {}
      })();
    }
    async fetch({ url }) {
      return new Response(url.endsWith("stream") ? this.stream() : await this.wait());
    }
  }
  return { Gated, started, gate, ran };
}

const work = {
  "a call": async (api) => api.wait(),
  "a stream": async (api) => new Response(await api.stream()).text(),
  "a fetch": async (api) => (await api.fetch("http://a.test/")).text(),
  "a fetched body": async (api) => (await api.fetch("http://a.test/stream")).text(),
};

describe("close()", () => {
  test.each(Object.keys(work))("frees the port at once, and waits for %s", async (kind) => {
    const { Gated, started, gate } = gated();
    const server = await served(Gated);
    const result = work[kind](connected(server.address));
    await started;
    const closed = server.close(FOR_EVER);
    await served(Api, { address: server.address });
    expect(await Promise.race([closed, pause(50).then(() => "waiting")])).toBe("waiting");
    gate.resolve();
    await closed;
    expect([await result, stats(server).connections]).toEqual(["done", 0]);
  });

  test.each(Object.keys(work))("cuts off %s at the deadline, as retryable", async (kind) => {
    const { Gated, started } = gated();
    const server = await served(Gated);
    const result = failure(work[kind](connected(server.address)));
    await started;
    await server.close({ timeoutMs: 30 });
    expect((await result).retryable).toBe(true);
  });

  test("lets a Worker's running call finish", async () => {
    const { Gated, gate, ran } = gated();
    const server = await served(Gated);
    const { addresses } = await workerd({ services: { NODE: server.address } });
    const report = fetch(`http://${addresses.http}`);
    await expect.poll(() => ran.length).toBe(2);
    const closed = server.close(FOR_EVER);
    setTimeout(gate.resolve, 30);
    await closed;
    expect((await (await report).json())[0]).toBe("done");
  });

  test("delivers large replies that were still being written", async () => {
    const large = new Uint8Array(20 << 20);
    const [called, fetched] = [deferred(), deferred()];
    const server = await served({
      large: () => called.resolve() ?? large,
      fetch: () => fetched.resolve() ?? new Response(large),
    });
    const api = connected(server.address);
    const replies = Promise.all([api.large(), api.fetch("http://a.test/").then((response) => response.arrayBuffer())]);
    await Promise.all([called, fetched]);
    await server.close(FOR_EVER);
    expect((await replies).map((reply) => reply.byteLength)).toEqual([large.length, large.length]);
  });

  test("delivers a large reply over a WebSocket, and then closes it cleanly", async () => {
    const called = deferred();
    const server = await served({ large: () => called.resolve() ?? new Uint8Array(20 << 20) }, { webSocket: true });
    const socket = new WebSocket(`ws://${server.address}`);
    const closed = once(socket, "close");
    const reply = disposed(connectOver(webSocketTransport(socket))).large();
    await called;
    await server.close(FOR_EVER);
    expect([(await reply).length, (await closed)[0]]).toEqual([20 << 20, 1000]);
  });

  test("refuses a new call without running it, and the next goes to its successor while it still drains", async () => {
    const { Gated, started, gate, ran } = gated();
    const server = await served(Gated);
    const api = connected(server.address);
    const running = api.wait("early");
    await started;
    const closed = server.close(FOR_EVER);
    expect(await failure(api.wait("late"))).toMatchObject({ retryable: true, message: "The server is closing." });
    await served(Api, { address: server.address });
    expect([await api.add(1, 2), stats(api).connections]).toEqual([3, 2]);
    gate.resolve();
    await closed;
    expect([await running, ran]).toEqual(["done", ["early"]]);
  });

  test("waits for waitUntil, even when its caller has gone", async () => {
    const { Gated, gate } = gated();
    const server = await served(Gated);
    const api = connected(server.address);
    await api.later();
    api[Symbol.dispose]();
    await expect.poll(() => stats(server).connections).toBe(0);
    const closed = server.close(FOR_EVER);
    expect(await Promise.race([closed, pause(50).then(() => "waiting")])).toBe("waiting");
    gate.resolve();
    await closed;
  });

  test("is not held up by held stubs, or by idle, silent and half-open sockets", async () => {
    const { Gated, gate } = gated();
    gate.resolve();
    const authorize = ({ headers }) => !headers.has("undecided") || new Promise(() => {});
    const server = await served(Gated, { authorize, limits: { handshakeTimeoutMs: Infinity } });
    const stub = await connected(server.address).target();
    const silent = ["", "GET / HT", "CONNECT jsrpc HTTP/1.1\r\nUndecided: 1\r\n\r\n"].map((text) =>
      rawSocket(server.address, text),
    );
    const idle = ["GET / HTTP/1.1\r\n\r\n", "CONNECT jsrpc HTTP/1.1\r\n\r\n"].map((text) =>
      rawSocket(server.address, text),
    );
    await Promise.all(idle.map(({ socket }) => once(socket, "data")));
    await server.close(FOR_EVER);
    await Promise.all([...silent, ...idle].map(({ answer }) => answer));
    expect((await failure(stub.ping())).retryable).toBe(true);
  });

  test("can be called again, and a shorter deadline hurries the first call", async () => {
    const { Gated, ran } = gated();
    const server = await served(Gated);
    const api = connected(server.address);
    const results = [failure(api.wait()), failure(api.fetch("http://a.test/")), api.later()];
    await results[2];
    await expect.poll(() => ran.length).toBe(2);
    await Promise.all([server.close(FOR_EVER), server.close({ timeoutMs: 0 })]);
    await server.close(FOR_EVER);
    expect(await Promise.all(results)).toMatchObject([{ retryable: true }, { retryable: true }, undefined]);
  });

  test.each([{ timeoutMs: -1 }, { timeoutMs: "5" }, { timeout: 5 }, 5])(
    "refuses %j, and goes on serving",
    async (options) => {
      const server = await served(Api);
      await expect(server.close(options)).rejects.toThrow("timeoutMs");
      expect(await connected(server.address).add(1, 2)).toBe(3);
    },
  );

  test("leaves nothing that keeps the process alive", async () => {
    const program = fileURLToPath(new URL("exits-by-itself.ts", import.meta.url));
    const { stdout, stderr } = await promisify(execFile)(process.execPath, ["--import", "tsx", program]);
    expect([stdout, stderr]).toEqual(["left: []\n", ""]);
  });
});

test("after a restart in the middle of a call, nothing is replayed, old stubs stay broken, and the binding works", async () => {
  const { Gated, started, gate, ran } = gated();
  const first = await served(Gated);
  const api = connected(first.address);
  const stub = await api.target();
  const breaks = [];
  onBroken(api, (error) => breaks.push(["binding", error.retryable]));
  onBroken(stub, (error) => breaks.push(["stub", error.retryable]));
  const interrupted = failure(api.wait("interrupted"));
  await started;
  await first.close({ timeoutMs: 0 });
  expect((await interrupted).retryable).toBe(true);

  const second = await served(Gated, { address: first.address });
  gate.resolve();
  expect(await api.wait("next")).toBe("done");
  expect((await failure(stub.ping())).retryable).toBe(true);
  expect(ran).toEqual(["interrupted", "next"]);
  await second.close();
  await expect
    .poll(() => breaks.toSorted())
    .toEqual([
      ["binding", true],
      ["binding", true],
      ["stub", true],
    ]);
});
