import { once } from "node:events";
import { createServer as createHttpServer } from "node:http";
import { createServer } from "node:net";
import { onBroken, WorkerEntrypoint } from "capnp-jsrpc";
import { connect, serve } from "capnp-jsrpc/node";
import { expect, onTestFinished, test } from "vitest";
import { WebSocketServer } from "ws";
import { authority } from "../certificates.js";
import { failure } from "../support.js";

class Api extends WorkerEntrypoint {
  get props() {
    return this.ctx.props;
  }
  add(a, b) {
    return a + b;
  }
  fetch(request) {
    return new Response(request.url);
  }
}

async function listening(server) {
  const sockets = [];
  server.on("connection", (socket) => sockets.push(socket.on("error", () => {})));
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  return `ws://127.0.0.1:${server.address().port}`;
}

async function errorAt(url, options) {
  using api = connect(url, options);
  return await failure(api.add(1, 2));
}

test("the path, the query and the headers reach authorize, and fetch() takes the same connection", async () => {
  const seen = [];
  const authorize = ({ kind, url, headers }) => ({ props: seen.push([kind, url, headers.get("x-token")]) });
  await using server = await serve(Api, { webSocket: { path: "/rpc" }, authorize });
  using api = connect(new URL(`ws://${server.address}/rpc?a=1#b`), { headers: { "X-Token": "t" } });
  expect([await api.props, await (await api.fetch("https://api/page")).text()]).toEqual([1, "https://api/page"]);
  expect(seen).toEqual([["websocket", "/rpc?a=1", "t"]]);
});

test("protocols are offered, and a server that takes none is not worth a retry", async () => {
  const authorize = ({ headers }) => ({ props: headers.get("sec-websocket-protocol") });
  await using server = await serve(Api, { webSocket: true, authorize });
  using api = connect(`ws://${server.address}`, { protocols: ["rpc", "token.abc"] });
  expect(await api.props).toBe("rpc,token.abc");
  const other = createHttpServer();
  new WebSocketServer({ server: other, handleProtocols: () => false });
  const error = await errorAt(await listening(other), { protocols: "rpc" });
  expect([error.message, error.retryable]).toEqual([expect.stringContaining("Check the protocols"), undefined]);
});

test("a binding dials again after a break", async () => {
  const first = await serve(Api, { webSocket: true });
  using api = connect(`ws://${first.address}`);
  await api.add(1, 2);
  await Promise.all([new Promise((resolve) => onBroken(api, resolve)), first.close()]);
  await using _second = await serve(Api, { webSocket: true, address: first.address });
  expect(await api.add(2, 2)).toBe(4);
});

test("wss: checks the certificate, and takes the options of TLS", async () => {
  const { ca, issue } = authority("test");
  await using server = await serve(Api, { webSocket: true, tls: issue("server.test") });
  using api = connect(`wss://${server.address}`, { tls: { ca } });
  expect(await api.add(1, 2)).toBe(3);
  expect((await errorAt(`wss://${server.address}`)).message).toContain("Set tls.ca");
  expect((await errorAt(`ws://${server.address}`)).message).toContain("wss://");
});

test.each([
  [200, "Check the path", false],
  [302, "redirects are not followed", false],
  [401, "not authorized", false],
  [404, "Check the path", false],
  [429, "Try again", true],
  [503, "Try again", true],
])("a refusal with %i gives its status and advice, and no secret of the URL", async (status, advice, retryable) => {
  const url = await listening(createHttpServer((_, response) => response.writeHead(status).end("no")));
  const error = await errorAt(`${url.replace("//", "//ada:secret@")}/rpc?token=secret`);
  expect(error.message).toContain(`${url}/rpc refused the WebSocket with status ${status}`);
  expect(error.message).toContain(advice);
  expect([Boolean(error.retryable), error.cause.status]).toEqual([retryable, status]);
});

test.each([
  ["is silent", () => {}, "limits.handshakeTimeoutMs (200)", { limits: { handshakeTimeoutMs: 200 } }],
  ["hangs up", (socket) => socket.resume().end(), "without answering the upgrade"],
  ["speaks no HTTP", (socket) => socket.write("SSH-2.0\r\n"), "did not answer the upgrade in HTTP"],
])("the error for a server that %s says so", async (_, accept, message, options = {}) => {
  expect((await errorAt(await listening(createServer(accept)), options)).message).toContain(message);
});

test("a port that has closed gives the error that it does over TCP", async () => {
  const server = createServer();
  const url = await listening(server);
  await once(server.close(), "close");
  expect(await errorAt(url)).toMatchObject({
    retryable: true,
    message: expect.stringContaining("nothing is listening"),
  });
});

test("disposing of a binding that is still dialling rejects its call", async () => {
  const api = connect(await listening(createServer()));
  const call = failure(api.add(1, 2));
  api[Symbol.dispose]();
  expect((await call).message).toContain("disposed");
});

test.each([
  ["ws://api.test", { protocols: ["a b"] }, "protocols must be"],
  ["ws://api.test", { protocols: ["a", "a"] }, "protocols must be"],
  ["api.test:1", { protocols: "a" }, "only for a ws:"],
  ["ws://[", {}, "malformed"],
  ["ws://api.test", { tls: true }, "contradicts the URL"],
  ["wss://api.test", { tls: false }, "contradicts the URL"],
  ["wss://api.test", { headers: { "Sec-WebSocket-Key": "a" } }, "belongs to the connection"],
])("%s with %o is refused at once", (url, options, message) => {
  expect(() => connect(url, options)).toThrow(message);
});
