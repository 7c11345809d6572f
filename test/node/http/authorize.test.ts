import { once } from "node:events";
import { createServer } from "node:http";
import { connectOver, stats, webSocketTransport } from "capnp-jsrpc";
import { connect, serve } from "capnp-jsrpc/node";
import { describe, expect, test } from "vitest";
import WebSocket, { WebSocketServer } from "ws";
import { Api, connected, deferred, disposed, failure, listening, rawSocket, served } from "../support.js";

const overWebSocket = (url, options?) => disposed(connectOver(webSocketTransport(new WebSocket(url, options))));

describe("authorize", () => {
  const byToken = async ({ kind, headers }) => headers.get("authorization") === "Bearer é" && { props: { kind } };
  const headers = { Authorization: "Bearer é" };

  test("guards calls, fetches and WebSockets alike, and sets ctx.props", async () => {
    const { address } = await served(Api, { authorize: byToken, webSocket: true });
    const api = connected(address, { headers });
    expect(await api.props()).toEqual({ kind: "rpc" });
    expect((await (await api.fetch("http://a.test/")).json()).props).toEqual({ kind: "fetch" });
    expect(await overWebSocket(`ws://${address}`, { headers }).props()).toEqual({ kind: "websocket" });

    const stranger = connected(address);
    expect((await failure(stranger.props())).message).toMatch(/403.*not authorized/);
    expect((await stranger.fetch("http://a.test/")).status).toBe(403);
    expect((await failure(overWebSocket(`ws://${address}`).props())).message).toMatch("403");
  });

  test("sees the request, and no call runs until it has decided", async () => {
    const [asked, verdict] = [deferred(), deferred()];
    const ran = [];
    const authorize = (request) => asked.resolve(request) ?? verdict;
    const server = await served({ run: (n) => ran.push(n) }, { authorize });
    const api = connected(server.address);
    const calls = [api.run(1), api.run(2)];
    expect(await asked).toMatchObject({ method: "CONNECT", url: "jsrpc", remoteAddress: "127.0.0.1" });
    await new Promise((resolve) => setTimeout(resolve, 30));
    expect([ran, stats(server).connections]).toEqual([[], 0]);
    verdict.resolve(true);
    await Promise.all(calls);
    expect(ran).toEqual([1, 2]);
  });

  test("leaves the server's props when it gives true", async () => {
    const { address } = await served(Api, { authorize: () => true, props: { plan: "free" } });
    expect(await connected(address).props()).toEqual({ plan: "free" });
  });

  test.each([
    ["throws", () => JSON.parse("secret"), /secret/],
    ["gives something else", () => new Response("no", { status: 401 }), /true, false, or/],
    ["never decides", () => new Promise(() => {}), /handshakeTimeoutMs/],
  ])("refuses when it %s, and tells only onWarning why", async (_, authorize, cause) => {
    const warnings = [];
    const options = { authorize, onWarning: (warning) => warnings.push(warning), limits: { handshakeTimeoutMs: 300 } };
    const { message } = await failure(connected((await served(Api, options)).address).props());
    expect(message).toMatch("403");
    expect(message).not.toMatch(cause);
    expect(warnings.map((warning) => warning.cause.message)).toEqual([expect.stringMatching(cause)]);
  });

  test.each(["end", "resetAndDestroy"])("leaves nothing of a caller that goes by %s meanwhile", async (how) => {
    const [asked, verdict] = [deferred(), deferred()];
    const server = await served(Api, { authorize: () => asked.resolve() ?? verdict });
    const { socket, answer } = rawSocket(server.address, "CONNECT jsrpc HTTP/1.1\r\n\r\n");
    await asked;
    socket[how]();
    await new Promise((resolve) => setTimeout(resolve, 30));
    verdict.resolve(true);
    await answer;
    await expect.poll(() => stats(server).connections).toBe(0);
  });

  test("gets the binding's headers, whatever a fetch says", async () => {
    const api = connected((await served(Api, { authorize: byToken })).address, { headers });
    expect((await api.fetch("http://a.test/", { headers: { authorization: "Bearer mine" } })).status).toBe(200);
  });

  test.each([{ a: "secret\r\nb: c" }, { "a: b\r\nc": "secret" }, { a: "secret\x01" }, { a: "secret€" }])(
    "cannot be sent the headers %j",
    (bad) => {
      expect(() => connect("127.0.0.1:1", { headers: bad })).toThrow(/^headers must(?!.*secret)/);
    },
  );

  test("cannot be sent a header that frames the message", () => {
    expect(() => connect("127.0.0.1:1", { headers: { "Content-Length": "5" } })).toThrow("cannot set content-length");
  });
});

describe("a WebSocket", () => {
  async function admits(webSocket, options, path = "") {
    const { address } = await served(Api, { webSocket });
    const call = overWebSocket(`ws://${address}${path}`, options(address)).add(1, 2);
    return call.then(
      (sum) => sum === 3,
      (error) => Number(/response: (\d+)/.exec(error.message)[1]),
    );
  }
  const from = (origin) => () => ({ origin });

  test("goes to the fetch handler unless the server takes RPC that way", async () => {
    expect(await admits(undefined, () => ({}))).toBe(200);
  });

  test("is taken from the same origin, and from programs that are not browsers", async () => {
    expect(await admits(true, () => ({}))).toBe(true);
    expect(await admits(true, (address) => ({ origin: `http://${address}` }))).toBe(true);
  });

  test.each(["https://other.test", "http://127.0.0.1:1", "null"])("from %s is refused", async (origin) => {
    expect(await admits(true, from(origin))).toBe(403);
  });

  test("from a site that has pointed its name at loopback is refused", async () => {
    expect(await admits(true, () => ({ origin: "http://other.test", headers: { host: "other.test" } }))).toBe(403);
  });

  test("from another origin is taken if that is listed", async () => {
    const origins = ["https://app.test"];
    expect(await admits({ origins }, from("https://app.test"))).toBe(true);
    expect(await admits({ origins }, from("https://app.test.other.test"))).toBe(403);
    expect(await admits({ origins: "*" }, from("https://other.test"))).toBe(true);
  });

  test("is taken only at its path", async () => {
    expect(await admits({ path: "/rpc" }, () => ({}), "/rpc?token=1")).toBe(true);
    expect(await admits({ path: "/rpc" }, () => ({}), "/rpc/more")).toBe(200);
  });

  test("that announces too large a message is closed before it is read", async () => {
    const { address } = await served(Api, { webSocket: true, limits: { maxFrameBytes: 1 << 20 } });
    const socket = new WebSocket(`ws://${address}`);
    await once(socket, "open");
    socket.send(new Uint8Array(17 << 20));
    expect((await once(socket, "close"))[0]).toBe(1009);
  });

  test.each([{ origins: ["https://app.test/"] }, { origins: "https://app.test" }, { path: "rpc" }, { origin: [] }])(
    "cannot be configured with %j",
    async (webSocket) => {
      await expect(serve(Api, { webSocket })).rejects.toThrow(/^webSocket/);
    },
  );
});

describe("attached to a server, a service", () => {
  test("leaves its requests, tunnels and WebSockets alone, and leaves it running", async () => {
    const http = createServer((_, response) => response.end("the app"));
    const chat = new WebSocketServer({ noServer: true });
    http.on("connect", ({ url }, socket) => url === "tunnel" && socket.end("the app's tunnel"));
    http.on("upgrade", (request, socket, head) => {
      if (request.url === "/chat") chat.handleUpgrade(request, socket, head, (opened) => opened.send("the app's chat"));
    });
    const listeners = () => ["request", "connect", "upgrade", "connection"].map((event) => http.listeners(event));
    const address = await listening(http);
    const before = listeners();
    const server = await served(Api, { server: http, webSocket: { path: "/rpc" } });
    const expectApp = async () => {
      expect(await (await fetch(`http://${address}`)).text()).toBe("the app");
      expect(await rawSocket(address, "CONNECT tunnel HTTP/1.1\r\n\r\n").answer).toBe("the app's tunnel");
      expect(String((await once(new WebSocket(`ws://${address}/chat`), "message"))[0])).toBe("the app's chat");
    };

    expect(server.address).toBe(address);
    expect(await connected(address).add(1, 2)).toBe(3);
    expect(await overWebSocket(`ws://${address}/rpc`).add(1, 2)).toBe(3);
    await expectApp();
    await server.close();
    expect(stats(server).connections).toBe(0);
    expect(listeners()).toEqual(before);
    await expectApp();
  });

  test("shares it with others by capnpConnectHost, and answers fetches if nothing else does", async () => {
    const http = createServer();
    const first = await served(Api, { server: http, props: "first" });
    expect(() => first.address).toThrow("until it listens");
    await served(Api, { server: http, props: "second", capnpConnectHost: "second" });
    await expect(serve(Api, { server: http })).rejects.toThrow("same capnpConnectHost");
    const address = await listening(http);
    expect(await connected(address).props()).toBe("first");
    expect(await connected(address, { capnpConnectHost: "second" }).props()).toBe("second");
    expect((await failure(connected(address, { capnpConnectHost: "third" }).props())).message).toMatch("404");
    expect((await (await connected(address).fetch("http://a.test/")).json()).props).toBe("first");
  });

  test("warns when another listener takes its WebSockets, and goes on serving", async () => {
    const http = createServer();
    new WebSocketServer({ server: http });
    const warned = deferred();
    await served(Api, { server: http, webSocket: true, onWarning: warned.resolve });
    const address = await listening(http);
    await failure(overWebSocket(`ws://${address}`).add(1, 2));
    expect((await warned).message).toMatch("Another upgrade listener");
    expect(await connected(address).add(1, 2)).toBe(3);
  });

  test("takes no address of its own", async () => {
    await expect(serve(Api, { server: createServer(), address: 0 })).rejects.toThrow("Leave out address");
    await expect(serve(Api, { server: () => {} })).rejects.toThrow("node:http");
  });
});
