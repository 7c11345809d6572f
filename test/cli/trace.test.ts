import { once } from "node:events";
import { existsSync } from "node:fs";
import { createConnection, createServer } from "node:net";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { connectOver, serveOver, webSocketTransport } from "capnp-jsrpc";
import { connect, connectDebugPort } from "capnp-jsrpc/node";
import { expect, onTestFinished, test } from "vitest";
import { WebSocket, WebSocketServer } from "ws";
import { encode } from "../../src/capnp/wire/frames.js";
import { Transcript } from "../../src/cli/transcript.js";
import { Message } from "../../src/generated/rpc.js";
import { current } from "../support/releases.js";
import { scratch } from "../transport/support.js";
import { jsrpc, start, startWorker } from "./call-support.js";

const workerd = await startWorker(current, { debugPort: true });

async function trace(target, listen = "0") {
  const running = start(["trace", listen, target]);
  await once(running.child.stdout, "data");
  const [, address] = /^Listening on (\S+), relaying to /.exec(running.out());
  const dial = () => createConnection({ host: "127.0.0.1", port: Number(address.split(":")[1]), allowHalfOpen: true });
  const shows = (text) => expect.poll(running.out, { timeout: 10_000 }).toMatch(text);
  return { ...running, address, dial, shows };
}

async function tcpServer(onSocket) {
  const server = createServer({ allowHalfOpen: true }, onSocket).listen(0, "127.0.0.1");
  onTestFinished(() => void server.close());
  await once(server, "listening");
  return `127.0.0.1:${server.address().port}`;
}

test("a call to workerd is relayed, and printed with its method and values", async () => {
  const { address, shows, out } = await trace(workerd.addresses.default);
  const api = connect(address, { headers: { authorization: "secret" } });
  expect(await api.add(40, 2)).toBe(42);
  expect(await (await api.fetch("http://service/page")).text()).toBe("fetched /page");
  api[Symbol.dispose]();
  await shows("#1 < closed\n");
  expect(out().split("\n")[1]).toBe("#1 > CONNECT jsrpc HTTP/1.1");
  expect(out()).toMatch(/^#1 > call .* JsRpcTarget\.call path="add" args=\[40, 2\]/m);
  expect(out()).toMatch(/^#1 < return .*result=42/m);
  expect(out()).toMatch(/^#2 > GET \S*\/page HTTP\/1\.1$[\s\S]*^#2 < HTTP\/1\.1 200 OK$/m);
  for (const absent of ["secret", "unreadable", "\x1b"]) expect(out()).not.toContain(absent);
});

test("the bare frames of a debug port are printed", async () => {
  const { address, shows } = await trace(workerd.debugAddress);
  using port = connectDebugPort(address);
  expect(await port.entrypoint("main", { entrypoint: "Admin" }).role()).toBe("admin");
  await shows(/WorkerdDebugPort\.getEntrypoint service="main" entrypoint="Admin"[\s\S]*result="admin"/);
});

test("bytes that are no frames pass unchanged, and so does a half close", async () => {
  const target = await tcpServer(async (socket) => {
    const chunks = [];
    await once(
      socket.on("data", (chunk) => chunks.push(chunk)),
      "end",
    );
    socket.end(Buffer.concat(chunks));
  });
  const { dial, shows } = await trace(target);
  const sent = Buffer.from(Uint8Array.from({ length: 1 << 20 }, (_, at) => 255 - (at % 251)));
  expect((await buffer(dial().end(sent))).equals(sent)).toBe(true);
  await shows("#1 > unreadable: ");
});

test("a target that does not read holds the client back", async () => {
  const sockets = [];
  const client = (await trace(await tcpServer((socket) => sockets.push(socket)))).dial();
  const total = 128;
  const chunk = Buffer.alloc(1 << 20, 255);
  let sent = 0;
  const sending = (async () => {
    for (; sent < total; sent++) await new Promise((resolve) => client.write(chunk, resolve));
    client.end();
  })();
  await sleep(1000);
  expect(sent).toBeLessThan(total / 2);
  let received = 0;
  for await (const { length } of sockets[0]) received += length;
  await sending;
  expect(received).toBe(total << 20);
  client.destroy();
});

test("a target that is missing, or resets, costs only that connection", async () => {
  const missing = await trace(`unix:${join(scratch({}), "missing.sock")}`);
  const resetting = await trace(await tcpServer((socket) => socket.once("data", () => socket.resetAndDestroy())));
  for (const number of [1, 2]) {
    await expect(connect(missing.address).add(1, 2)).rejects.toThrow("closed the connection");
    await missing.shows(`#${number} < Could not connect to unix:`);
    await expect(connect(resetting.address).add(1, 2)).rejects.toThrow("closed the connection");
    await resetting.shows(new RegExp(`#${number} < .*ECONNRESET`));
  }
});

test("an interrupt exits with 0, and removes the socket file", async () => {
  const path = join(scratch({}), "trace.sock");
  const { child, ended, address } = await trace(workerd.addresses.default, `unix:${path}`);
  using api = connect(address);
  expect(await api.add(1, 2)).toBe(3);
  child.kill("SIGINT");
  expect(await ended).toMatchObject({ status: 0, stderr: "" });
  expect(existsSync(path)).toBe(false);
});

test("an address in use exits with 1, wrong usage with 2, and the help has an example", async () => {
  const { default: busy, http } = workerd.addresses;
  const failure = (status, text) => ({ status, stdout: "", stderr: expect.stringContaining(text) });
  expect(await jsrpc("trace", busy, http)).toEqual(failure(1, "in use"));
  expect(await jsrpc("trace", "0", "shop")).toEqual(failure(2, "is not an address"));
  expect(await jsrpc("trace", busy.split(":")[1], busy)).toEqual(failure(2, "would call itself"));
  expect((await jsrpc("trace", "--help")).stdout).toContain("Example:\n  jsrpc trace ");
});

test.each([1, 7, 1000])("frames are found after other HTTP on the same connection, in chunks of %i bytes", (size) => {
  const frame = Buffer.from(encode(Message, { which: "bootstrap", bootstrap: { questionId: 4 } })).toString("latin1");
  const exchange = [
    [">", "POST /a HTTP/1.1\r\nContent-Length: 11\r\n\r\nGET /no\r\n\r\n", "POST /a HTTP/1.1"],
    ["<", "HTTP/1.1 100 Continue\r\n\r\n", "HTTP/1.1 100 Continue"],
    ["<", "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n4\r\n\r\n\r\n\r\n0\r\nA: b\r\n\r\n", "HTTP/1.1 200 OK"],
    [">", "HEAD /\x1b HTTP/1.1\r\n\r\n", "HEAD /\\u{1b} HTTP/1.1"],
    ["<", "HTTP/1.1 200 OK\r\nContent-Length: 500\r\n\r\n", "HTTP/1.1 200 OK"],
    [">", `CONNECT jsrpc HTTP/1.1\r\n\r\n${frame}`, "CONNECT jsrpc HTTP/1.1", "bootstrap q4"],
    ["<", `HTTP/1.1 200 OK\r\n\r\n${frame}`, "HTTP/1.1 200 OK", "bootstrap q4"],
  ];
  const transcript = new Transcript();
  for (const [direction, text, ...expected] of exchange) {
    const pieces = text.match(new RegExp(`[^]{1,${size}}`, "g"));
    expect(pieces.flatMap((piece) => transcript.push(direction, Buffer.from(piece, "latin1")))).toEqual(expected);
  }
});

test("TLS and other protocols are named once, and not decoded", () => {
  expect(new Transcript().push(">", Buffer.of(0x16, 3, 1, 0))).toEqual([expect.stringContaining("(TLS; ")]);
  const transcript = new Transcript();
  transcript.push(">", Buffer.from("GET / HTTP/1.1\r\nUpgrade: h2c\r\n\r\n"));
  expect(transcript.push("<", Buffer.from("HTTP/1.1 101 Switching\r\n\r\nxx"))[1]).toContain("another protocol");
  expect(transcript.push(">", Buffer.from("masked\r\n\r\n"))).toEqual([]);
});

test.each([false, true])("RPC over a WebSocket is printed, where compression is %s", async (isCompressed) => {
  const perMessageDeflate = isCompressed && { threshold: 0 };
  const server = new WebSocketServer({ host: "127.0.0.1", port: 0, perMessageDeflate });
  onTestFinished(() => void server.close());
  server.on("connection", (socket) => serveOver(webSocketTransport(socket), { lengthOf: (text) => text.length }));
  await once(server, "listening");
  const { address, shows, out } = await trace(`ws://127.0.0.1:${server.address().port}/rpc`);
  const socket = new WebSocket(`ws://${address}/rpc`, { perMessageDeflate });
  const api = connectOver(webSocketTransport(socket));
  for (const length of [3, 300, 300_000]) {
    expect(await api.lengthOf("x".repeat(length))).toBe(length);
    await shows(new RegExp(`^#1 < return .*result=${length} `, "m"));
  }
  expect(socket.extensions).toBe(isCompressed ? "permessage-deflate" : "");
  socket.close(4000, "done");
  await shows("#1 > WebSocket close 4000 done\n");
  expect(out()).toMatch(/^#1 > call .* path="lengthOf" args=\["xxx"\]/m);
  expect(out()).not.toMatch(/unreadable|not shown/);
});

test("a WebSocket's fragments are joined around a ping, a byte at a time, and a bad frame is named once", () => {
  const transcript = new Transcript();
  transcript.push(">", Buffer.from("GET / HTTP/1.1\r\nUpgrade: websocket\r\n\r\n"));
  transcript.push("<", Buffer.from("HTTP/1.1 101 Switching\r\nupgrade: WebSocket\r\n\r\n"));
  const mask = [1, 2, 3, 4];
  const frame = (first, bytes) => [first, 128 + bytes.length, ...mask, ...bytes.map((byte, at) => byte ^ mask[at % 4])];
  const rpc = [...encode(Message, { which: "bootstrap", bootstrap: { questionId: 7 } })];
  const sent = [
    frame(2, rpc.slice(0, 5)),
    frame(0x89, [1]),
    frame(0x80, rpc.slice(5)),
    frame(0x81, [65]),
    [3, 0, 3, 0],
  ];
  expect(sent.flat().flatMap((byte) => transcript.push(">", Buffer.of(byte)))).toEqual([
    "WebSocket ping",
    "bootstrap q7",
    "WebSocket text, 1 bytes",
    expect.stringContaining("(not a WebSocket's frame; "),
  ]);
});
