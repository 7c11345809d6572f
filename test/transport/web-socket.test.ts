import { once } from "node:events";
import { connectOver, serveOver, webSocketTransport } from "capnp-jsrpc";
import { expect, onTestFinished, test, vi } from "vitest";
import { WebSocket } from "ws";
import { Smoke } from "./smoke.js";
import { breakMidCall, listen } from "./support.js";

async function start(options = {}) {
  const peers = [];
  const listening = await listen(
    (socket) => peers.push({ socket, served: serveOver(webSocketTransport(socket), Smoke) }),
    options,
  );
  return { ...listening, peers };
}

function withGlobal(value) {
  vi.stubGlobal("WebSocket", value);
  onTestFinished(() => void vi.unstubAllGlobals());
}

test.each(["client", "server"])("a close by the %s is a clean handshake at both ends", async (closer) => {
  const { url, peers, closeCodes } = await start();
  const socket = new WebSocket(url);
  const closed = once(socket, "close");
  const api = connectOver(webSocketTransport(socket));
  await api.echo(1);
  if (closer === "client") api[Symbol.dispose]();
  else await peers[0].served.close();
  expect((await closed)[0]).toBe(1000);
  await expect.poll(() => closeCodes).toEqual([1000]);
});

test.each([
  ["a lost connection", (socket) => socket.terminate(), "closed abnormally, with code 1006."],
  ["a close with an error code", (socket) => socket.close(4001, "token expired"), "code 4001: token expired"],
  ["a text message", (socket) => socket.send("hello"), "got a text message, but RPC is binary"],
  ["a peer going away", (socket) => socket.close(1001), "The peer closed the connection."],
])("%s mid-call rejects the call with its cause, and the next call dials again", async (_, sever, message) => {
  const { url, peers } = await start();
  using api = connectOver(() => webSocketTransport(new WebSocket(url)));
  const error = await breakMidCall(api, () => sever(peers[0].socket));
  expect(error).toMatchObject({ retryable: true, message: expect.stringContaining(message) });
  expect(await api.echo(2)).toBe(2);
  expect(peers).toHaveLength(2);
});

test("a refused handshake names the URL, without its password or query", async () => {
  const { url, port } = await start({ verifyClient: () => false });
  const api = connectOver(webSocketTransport(new WebSocket(`ws://ada:secret@127.0.0.1:${port}/?token=secret`)));
  await expect(api.echo(1)).rejects.toThrow(`The WebSocket to ${url} failed: Unexpected server response: 401`);
});

test("a socket that has already closed fails the call", async () => {
  const socket = new WebSocket((await start()).url);
  await once(socket, "open");
  socket.close();
  await expect(connectOver(webSocketTransport(socket)).echo(1)).rejects.toThrow("was already closed");
});

test("what is sent and closed while the socket still connects arrives", async () => {
  const messages = [];
  const { url, closeCodes } = await listen((socket) => socket.on("message", (data) => messages.push(String(data))));
  const transport = webSocketTransport(new WebSocket(url));
  transport.send(Buffer.from("early"));
  transport.close();
  await expect.poll(() => closeCodes).toEqual([1000]);
  expect(messages).toEqual(["early"]);
});

test("closing gives up on a handshake that is never answered", async () => {
  let refuse: (allowed: boolean) => void;
  const verifyClient = (_, done) => {
    refuse = done;
  };
  const socket = new WebSocket((await start({ verifyClient })).url);
  const transport = webSocketTransport(socket);
  transport.send(new Uint8Array(8));
  transport.close();
  await new Promise((resolve) => socket.on("close", resolve));
  refuse(false);
  expect(await transport.receive()).toBeUndefined();
});

test("a URL is dialed with the global WebSocket", async () => {
  withGlobal(WebSocket);
  const { url } = await start();
  for (const given of [url, new URL(url)]) {
    using api = connectOver(webSocketTransport(given));
    expect(await api.echo("hi")).toBe("hi");
  }
});

test("a URL without a global WebSocket, or something that is no socket, is refused with the remedy", () => {
  withGlobal(undefined);
  expect(() => webSocketTransport("ws://127.0.0.1/")).toThrow('Pass one from the "ws" package');
  for (const wrong of [undefined, {}, { send() {} }]) expect(() => webSocketTransport(wrong)).toThrow("takes a URL");
});

test("a peer that never answers the closing handshake is dropped", async () => {
  const socket = new WebSocket((await listen((peer) => peer.pause())).url);
  const transport = webSocketTransport(socket);
  await once(socket, "open");
  transport.close();
  await expect.poll(() => socket.readyState, { timeout: 15_000 }).toBe(WebSocket.CLOSED);
});

test("many tiny messages pause the socket until they are read", async () => {
  const count = 1000;
  const { url } = await listen((peer) => {
    for (let sent = 0; sent < count; sent++) peer.send(new Uint8Array(sent % 2));
  });
  const socket = new WebSocket(url);
  const transport = webSocketTransport(socket);
  await expect.poll(() => socket.isPaused).toBe(true);
  for (let read = 0; read < count; read++) expect(await transport.receive()).toHaveLength(read % 2);
  const next = transport.receive();
  expect(socket.isPaused).toBe(false);
  transport.close();
  expect(await next).toBeUndefined();
});
