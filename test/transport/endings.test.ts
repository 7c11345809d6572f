import { once } from "node:events";
import { createServer } from "node:net";
import { connectOver, onBroken, serveOver, WorkerEntrypoint, webSocketTransport } from "capnp-jsrpc";
import { connect, serve } from "capnp-jsrpc/node";
import { describe, expect, onTestFinished, test } from "vitest";
import { WebSocket, WebSocketServer } from "ws";
import { eventually } from "../support/eventually.js";
import { deferred, failure } from "../support/link.js";

/** A server whose `kick` closes the caller's socket. */
async function kicking() {
  const server = new WebSocketServer({ host: "127.0.0.1", port: 0 });
  await once(server, "listening");
  server.on("connection", (socket) => {
    const kick = (code) => new Promise(() => socket.close(code, "said so"));
    serveOver(webSocketTransport(socket), { kick, hello: () => "hello", stub: () => () => {} });
  });
  onTestFinished(() => {
    for (const socket of server.clients) socket.terminate();
    server.close();
  });
  return { server, url: `ws://127.0.0.1:${server.address().port}/` };
}

const WAYS = {
  connect,
  connectOver: (url, options) => connectOver(() => webSocketTransport(new WebSocket(url)), options),
};

describe.each(Object.keys(WAYS))("under %s,", (way) => {
  test.each([
    [1000, true],
    [1001, true],
    [1012, true],
    [4000, true],
    [4429, true],
    [1008, undefined],
    [1009, undefined],
    [4401, undefined],
  ])("a close with %i shows on calls, stubs and listeners (retryable: %s)", async (code, retryable) => {
    using api = WAYS[way]((await kicking()).url);
    using stub = await api.stub();
    const [early, late] = [deferred(), deferred()];
    onBroken(api, early.resolve);
    const errors = [await failure(api.kick(code)), await early.promise, await failure(stub())];
    onBroken(stub, late.resolve);
    for (const error of [...errors, await late.promise]) {
      expect([error.code, error.reason, error.retryable]).toEqual([code, "said so", retryable]);
    }
  });

  test("a call that is over the server's maxFrameBytes is not retryable", async () => {
    await using server = await serve({ hello() {} }, { webSocket: true, limits: { maxFrameBytes: 1 << 20 } });
    using api = WAYS[way](`ws://${server.address}/`);
    const error = await failure(api.hello(new Uint8Array(8 << 20)));
    expect([error.message, error.retryable]).toEqual([expect.stringContaining("maxFrameBytes"), undefined]);
  });

  test("a refused upgrade has its status, and is not retryable", async () => {
    await using server = await serve({}, { webSocket: true, authorize: () => false });
    using api = WAYS[way](`ws://${server.address}/`);
    const error = await failure(api.hello());
    expect([error.cause.status, error.retryable]).toEqual([403, undefined]);
  });

  test("a handshake that is never answered ends at handshakeTimeoutMs", async () => {
    const sockets = [];
    const mute = createServer((socket) => sockets.push(socket.on("error", () => {}))).listen(0, "127.0.0.1");
    await once(mute, "listening");
    onTestFinished(() => void [mute.close(), sockets.map((socket) => socket.destroy())]);
    using api = WAYS[way](`ws://127.0.0.1:${mute.address().port}/`, { limits: { handshakeTimeoutMs: 50 } });
    expect(await failure(api.hello())).toMatchObject({
      retryable: true,
      message: expect.stringContaining("handshakeTimeoutMs"),
    });
  });
});

test("a binding over one transport tells later calls and listeners why that ended", async () => {
  using api = connectOver(webSocketTransport(new WebSocket((await kicking()).url)));
  await failure(api.kick(4001));
  const late = deferred();
  onBroken(api, late.resolve);
  const error = await failure(api.hello());
  expect([error.code, error.reason, error.retryable, (await late.promise).code]).toEqual([
    4001,
    "said so",
    undefined,
    4001,
  ]);
});

test("a stray text message closes with 1003", async () => {
  const socket = new WebSocket((await kicking()).url);
  await once(socket, "open");
  socket.send("hello");
  expect((await once(socket, "close"))[0]).toBe(1003);
});

describe("an async dial function", () => {
  test("is awaited, and calls keep their order meanwhile", async () => {
    const seen = [];
    class Api extends WorkerEntrypoint {
      note(index) {
        seen.push(index);
      }
    }
    await using server = await serve(Api, { webSocket: true });
    const token = deferred();
    using api = connectOver(() =>
      token.promise.then(() => webSocketTransport(new WebSocket(`ws://${server.address}/`))),
    );
    const calls = [api.note(0), api.note(1)];
    await new Promise((resolve) => setTimeout(resolve, 5));
    calls.push(api.note(2));
    token.resolve();
    await Promise.all(calls);
    expect(seen).toEqual([0, 1, 2]);
  });

  test.each([
    ["that rejects", () => Promise.reject(new Error("no token")), "no token", true],
    ["that never settles", () => new Promise(() => {}), "handshakeTimeoutMs", true],
    ["that gives no transport", async () => ({}), "A transport has", undefined],
  ])("%s fails the call", async (_, dial, message, retryable) => {
    using api = connectOver(dial, { limits: { handshakeTimeoutMs: 50 } });
    const error = await failure(api.hello());
    expect([error.message, error.retryable]).toEqual([expect.stringContaining(message), retryable]);
  });

  test("leaves no socket open if its binding is disposed of meanwhile", async () => {
    const { url } = await kicking();
    const [token, sockets] = [deferred(), []];
    const api = connectOver(() =>
      token.promise.then(() => webSocketTransport(sockets[sockets.push(new WebSocket(url)) - 1])),
    );
    const call = failure(api.hello());
    api[Symbol.dispose]();
    token.resolve();
    await call;
    await eventually(() => expect(sockets.map(({ readyState }) => readyState)).toEqual([WebSocket.CLOSED]));
  });
});
