import { WebSocketPair, webSocketResponse } from "capnp-jsrpc";
import { connectDebugPort } from "capnp-jsrpc/node";
import { expect, onTestFinished, test } from "vitest";
import { next, UPGRADE } from "../features/http/support.js";
import { connected, deferred, disposed, expectEmptyTables, served, workerd } from "../node/support.js";
import { launchChromium } from "./tools.js";

const CHAT = `
import { DurableObject } from "cloudflare:workers";
export class Room extends DurableObject {
  born = crypto.randomUUID();
  fetch(request) {
    const [client, server] = Object.values(new WebSocketPair());
    this.ctx.acceptWebSocket(server);
    this.ctx.setWebSocketAutoResponse(new WebSocketRequestResponsePair("ping", "pong"));
    server.serializeAttachment(new URL(request.url).pathname.slice(1));
    return new Response(null, { status: 101, webSocket: client });
  }
  webSocketMessage(from, text) {
    if (text === "reset") this.ctx.abort("reset");
    this.#tell(from, text);
  }
  webSocketClose(from, code, reason, wasClean) {
    if (wasClean) from.close(code, "bye");
    this.#tell(from, "left with " + code, from);
  }
  #tell(from, text, except) {
    const message = JSON.stringify({ born: this.born, line: from.deserializeAttachment() + ": " + text });
    for (const socket of this.ctx.getWebSockets()) if (socket !== except) socket.send(message);
  }
}
export default { fetch: (request, env) => env.ROOM.getByName("lobby").fetch(request) };`;

/** workerd evicts an object after ten seconds without an event. */
const EVICTED_AFTER_MS = 13_000;

test("a chat room in a hibernating Durable Object serves Node clients, by both carriers, across an eviction", async () => {
  const { addresses, debugAddress } = await workerd({
    modules: { "chat.js": CHAT },
    entrypoints: ["default"],
    durableObjects: { ROOM: "Room" },
    debugPort: true,
  });
  const port = disposed(connectDebugPort(debugAddress));
  const room = port.durableObjects("main", "Room", { uniqueKey: "main-Room" }).getByName("lobby");
  const join = async (binding, name, signal?) => {
    const { webSocket } = await binding.fetch(`http://chat.test/${name}`, { ...UPGRADE, signal });
    webSocket.accept();
    return webSocket;
  };
  const controller = new AbortController();
  const [ada, bob] = [await join(room, "ada"), await join(connected(addresses.default), "bob")];
  await join(room, "cy", controller.signal);
  const after = async (act, listeners = [ada, bob]) => {
    const heard = Promise.all(listeners.map(async (socket) => JSON.parse((await next(socket, "message")).data)));
    act();
    const [first, ...others] = await heard;
    for (const other of others) expect(other).toEqual(first);
    return first;
  };

  const before = await after(() => ada.send("good night"));
  await new Promise((resolve) => setTimeout(resolve, EVICTED_AFTER_MS));
  ada.send("ping");
  expect((await next(ada, "message")).data).toBe("pong");
  const woken = await after(() => bob.send("good morning"));
  expect([before.line, woken.line]).toEqual(["ada: good night", "bob: good morning"]);
  expect(woken.born).not.toBe(before.born);

  expect((await after(() => controller.abort())).line).toBe("cy: left with 1006");
  const closed = next(ada, "close");
  expect((await after(() => ada.close(4000), [bob])).line).toBe("ada: left with 4000");
  expect(await closed).toMatchObject({ code: 4000, reason: "bye", wasClean: true });

  const dee = await join(room, "dee");
  const cut = Promise.all([next(dee, "close"), next(bob, "close")]);
  dee.send("reset");
  expect(await cut).toMatchObject([{ wasClean: false }, { wasClean: false }]);
  await expectEmptyTables(port);
});

const FRONT = `export default {
  fetch(request, env) {
    if (request.headers.has("upgrade")) return env.NODE.fetch(request);
    return new Response("<!doctype html>", { headers: { "content-type": "text/html" } });
  },
};`;

test("a browser reaches a Node WebSocket handler through a Worker, unless its page is of another origin", async () => {
  const closedInNode = deferred();
  const fetch = () => {
    const [client, server] = new WebSocketPair();
    server.accept();
    server.onmessage = ({ data }) =>
      server.send(typeof data === "string" ? data.toUpperCase() : new Uint8Array(data).reverse());
    server.onclose = closedInNode.resolve;
    return webSocketResponse(client, { headers: { "sec-websocket-protocol": "chat" } });
  };
  const services = { NODE: (await served({ fetch })).address };
  const { addresses } = await workerd({ modules: { "front.js": FRONT }, services, entrypoints: ["default"] });
  const browser = await launchChromium();
  onTestFinished(() => browser.close());
  const page = await browser.newPage();
  const talk = `new Promise((resolve) => {
    const socket = new WebSocket("ws://${addresses.http}/", "chat");
    const heard = [];
    socket.binaryType = "arraybuffer";
    socket.onopen = () => [socket.send("café"), socket.send(Uint8Array.of(1, 2))];
    socket.onmessage = ({ data }) => {
      if (heard.push(typeof data === "string" ? data : [...new Uint8Array(data)]) === 2) socket.close(4000, "done");
    };
    socket.onclose = ({ code, wasClean }) => resolve([socket.protocol, ...heard, code, wasClean]);
  })`;

  await page.goto(`http://${addresses.http}/`);
  expect(await page.evaluate(talk)).toEqual(["chat", "CAFÉ", [2, 1], 4000, true]);
  expect(await closedInNode).toMatchObject({ code: 4000, reason: "done", wasClean: true });
  await page.goto(`http://${addresses.default}/`);
  expect(await page.evaluate(talk)).toEqual(["", 1006, false]);
});
