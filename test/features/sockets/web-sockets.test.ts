import { once } from "node:events";
import { createServer } from "node:http";
import { env, WebSocketPair, webSocketResponse } from "capnp-jsrpc";
import { describe, expect, test } from "vitest";
import WebSocket, { WebSocketServer } from "ws";
import {
  connected,
  deferred,
  disposed,
  expectEmptyTables,
  failure,
  listening,
  rawSocket,
  served,
} from "../../node/support.js";
import { accepting, carriers, cuttingRelay, next, UPGRADE } from "../http/support.js";

const echo = accepting((socket) => {
  socket.accept();
  socket.onmessage = ({ data }) => socket.send(data);
});

describe.each(Object.keys(carriers))("a WebSocket by %s", (carrier) => {
  /** Both ends, neither of them accepted. */
  async function pair(options?) {
    const accepted = deferred();
    const api = await carriers[carrier]({ fetch: accepting((socket) => accepted.resolve([socket])) }, options);
    const { webSocket: caller } = await api.fetch("http://a.test/", UPGRADE);
    return { api, caller, callee: (await accepted)[0] };
  }
  async function acceptedPair(options?) {
    const ends = await pair(options);
    for (const socket of [ends.caller, ends.callee]) socket.accept();
    return ends;
  }

  test("keeps what arrives before accept(), and gives one message at a time to code that awaits each", async () => {
    const { caller, callee } = await pair();
    callee.accept();
    const bytes = Uint8Array.of(1);
    for (const message of ["a", "b", bytes, new Blob(["c"]), "d"]) callee.send(message);
    bytes[0] = 2;
    caller.accept();
    const got = [];
    while (got.length < 5) got.push((await next(caller, "message")).data);
    expect(got).toEqual(["a", "b", Uint8Array.of(1).buffer, Uint8Array.of(99).buffer, "d"]);
  });

  test("answers a close with the same code, unless a listener has answered", async () => {
    for (const answer of [undefined, 4002]) {
      const { api, caller, callee } = await acceptedPair();
      if (answer) callee.onclose = () => callee.close(answer);
      caller.close(4001, "done");
      expect(await next(caller, "close")).toMatchObject({ code: answer ?? 4001, wasClean: true });
      expect([caller.readyState, callee.readyState]).toEqual([3, 3]);
      await expectEmptyTables(api);
    }
  });

  test.each([
    ["2025-12-01", ArrayBuffer, 2],
    ["2026-12-01", Blob, 3],
  ])("goes by the compatibility date %s, as a Worker's does", async (compatibilityDate, Binary, stateOnClose) => {
    const { caller, callee } = await acceptedPair({ compatibilityDate });
    caller.send(Uint8Array.of(1));
    expect((await next(callee, "message")).data).toBeInstanceOf(Binary);
    const state = new Promise((resolve) => callee.addEventListener("close", () => resolve(callee.readyState)));
    caller.close(1000);
    expect([await state, callee.readyState]).toEqual([stateOnClose, stateOnClose]);
  });

  test("is cut by a listener that throws, but not by one that rejects, and onWarning hears of both", async () => {
    const warnings = [];
    const { api, caller, callee } = await acceptedPair({ onWarning: ({ cause }) => warnings.push(cause.message) });
    callee.addEventListener("message", ({ data }) =>
      data === "reject" ? Promise.reject(new Error(data)) : JSON.parse(data),
    );
    caller.send("reject");
    await expect.poll(() => warnings).toEqual(["reject"]);
    expect(callee.readyState).toBe(1);
    caller.send("{");
    expect(await next(caller, "close")).toMatchObject({ code: 1006, wasClean: false });
    expect(warnings).toEqual(["reject", expect.stringContaining("JSON")]);
    await expectEmptyTables(api);
  });

  test.each(["caller", "callee"])("fails with 1009 when the %s sends more than maxValueBytes", async (sender) => {
    const { api, ...ends } = await acceptedPair({ limits: { maxValueBytes: 1000 } });
    const [from, to] = sender === "caller" ? [ends.caller, ends.callee] : [ends.callee, ends.caller];
    from.send("é".repeat(500));
    expect((await next(to, "message")).data).toHaveLength(500);
    from.send("é".repeat(501));
    const [{ error }, closed] = await Promise.all([next(from, "error"), next(to, "close")]);
    expect([error.message, closed.code]).toEqual([expect.stringContaining("maxValueBytes"), 1009]);
    await expectEmptyTables(api);
  });

  test("holds its sender back until it is accepted, and then delivers everything", async () => {
    const { caller, callee } = await pair();
    callee.accept();
    for (let index = 0; index < 320; index++) callee.send(new Uint8Array(100_000).fill(index));
    callee.close(1000);
    await new Promise((resolve) => setTimeout(resolve, 100));
    expect(callee.bufferedAmount).toBeGreaterThan(5_000_000);
    const firsts = [];
    caller.onmessage = ({ data }) => firsts.push(new Uint8Array(data)[0]);
    caller.accept();
    expect(await next(caller, "close")).toMatchObject({ code: 1000 });
    expect(firsts).toEqual(Array.from({ length: 320 }, (_, index) => index % 256));
  });

  test("fails when more waits than maxWebSocketBufferedBytes", async () => {
    const { caller, callee } = await pair({ limits: { maxWebSocketBufferedBytes: 4 << 20 } });
    callee.accept();
    for (let index = 0; index < 400; index++) callee.send(new Uint8Array(100_000));
    expect((await next(callee, "error")).message).toMatch("maxWebSocketBufferedBytes");
    caller.accept();
    expect(await next(caller, "close")).toMatchObject({ code: 1006 });
  });

  test("ends with 1006 at both ends when its binding is disposed", async () => {
    const { api, caller, callee } = await acceptedPair();
    const closes = Promise.all([next(caller, "close"), next(callee, "close")]);
    api[Symbol.dispose]();
    expect(await closes).toMatchObject([{ code: 1006 }, { code: 1006 }]);
    caller.send("dropped");
  });

  test("is cut if it is asked of a binding that came as a value, and the error says why", async () => {
    const closed = deferred();
    const fetch = accepting((socket) => {
      socket.accept();
      socket.onclose = closed.resolve;
    });
    const inner = await carriers[carrier]({ fetch });
    const outer = await carriers[carrier]({ inner: () => inner });
    const received = disposed(await outer.inner(null));
    expect((await failure(received.fetch("http://a.test/", UPGRADE))).message).toContain("arrived as a value");
    expect((await closed).code).toBe(1006);
  });

  test("shows its listeners the service's env", async () => {
    const fetch = accepting((socket) => {
      socket.accept();
      socket.onmessage = () => socket.send(env.NAME);
    });
    const api = await carriers[carrier]({ fetch }, { env: { NAME: "shop" } });
    const { webSocket } = await api.fetch("http://a.test/", UPGRADE);
    webSocket.accept();
    webSocket.send("who?");
    expect((await next(webSocket, "message")).data).toBe("shop");
  });

  test("cannot answer a request that asked for none, nor be returned once accepted", async () => {
    const causes = [];
    const accepted = () => {
      const [theirs] = new WebSocketPair();
      theirs.accept();
      return webSocketResponse(theirs);
    };
    for (const [fetch, init] of [[echo], [accepted, UPGRADE]]) {
      const api = await carriers[carrier]({ fetch }, { onWarning: ({ cause }) => causes.push(cause.message) });
      await api.fetch("http://a.test/", init).then(
        ({ status }) => expect(status).toBe(500),
        ({ message }) => causes.push(message),
      );
    }
    expect(causes).toEqual([expect.stringMatching("Upgrade: websocket"), expect.stringMatching("accept the other")]);
  });
});

describe("a WebSocket by plain HTTP", () => {
  test("serves a client of ws: fragments, pings, a subprotocol and a close", async () => {
    const fetch = (request) =>
      webSocketResponse(echo(request).webSocket, { headers: { "sec-websocket-protocol": "b" } });
    const client = new WebSocket(`ws://${(await served({ fetch })).address}/`, ["a", "b"]);
    await once(client, "open");
    client.send("one ", { fin: false });
    client.ping("there?");
    client.send("two");
    const [[pong], [message]] = await Promise.all([once(client, "pong"), once(client, "message")]);
    expect([client.protocol, String(pong), String(message)]).toEqual(["b", "there?", "one two"]);
    client.close(4000);
    expect((await once(client, "close"))[0]).toBe(4000);
  });

  test("reaches a server of ws, with the binding's headers", async () => {
    const http = createServer();
    new WebSocketServer({ server: http }).on("connection", (socket, { headers }) => socket.close(4000, headers.token));
    const api = connected(await listening(http), { headers: { token: "secret" } });
    const { webSocket } = await api.fetch("http://a.test/", UPGRADE);
    webSocket.accept();
    expect(await next(webSocket, "close")).toMatchObject({ code: 4000, reason: "secret", wasClean: true });
  });

  test.each([
    ["too large", (client) => client.send(new Uint8Array(1001)), 1009],
    ["not UTF-8", (client) => client.send(Uint8Array.of(255), { binary: false }), 1007],
    ["not masked", (client) => client.send("text", { mask: false }), 1002],
  ])("closes on a message that is %s, and tells the handler", async (_, send, code) => {
    const failed = deferred();
    const fetch = accepting((socket) => {
      socket.accept();
      socket.onerror = failed.resolve;
    });
    const client = new WebSocket(`ws://${(await served({ fetch }, { limits: { maxValueBytes: 1000 } })).address}/`);
    await once(client, "open");
    send(client);
    expect((await once(client, "close"))[0]).toBe(code);
    expect((await failed).error).toBeInstanceOf(Error);
  });

  test("is decided by the origin rule and by authorize, as a fetch", async () => {
    const asked = [];
    const authorize = ({ kind, url }) => asked.push([kind, url]) && url !== "/admin";
    const statusOf = async (options, path, origin?) => {
      const api = connected((await served({ fetch: echo }, { authorize, ...options })).address);
      const headers = { ...UPGRADE.headers, ...(origin && { origin }) };
      return (await api.fetch(`http://localhost${path}`, { headers })).status;
    };
    expect(await statusOf({}, "/chat", "http://localhost")).toBe(101);
    expect(await statusOf({}, "/admin")).toBe(403);
    expect(await statusOf({}, "/chat", "https://app.test")).toBe(403);
    expect(asked).toEqual([
      ["fetch", "/chat"],
      ["fetch", "/admin"],
    ]);
    const origins = ["https://app.test"];
    expect(await statusOf({ origins }, "/chat", "https://app.test")).toBe(101);
    expect(await statusOf({ webSocket: { path: "/rpc", origins } }, "/chat", "https://app.test")).toBe(101);
  });

  test("with a malformed handshake gets a 400", async () => {
    const { address } = await served({ fetch: echo });
    const head = "GET / HTTP/1.1\r\nHost: h\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\r\n";
    expect(await rawSocket(address, head).answer).toMatch(/^HTTP\/1.1 400.*handshake is malformed/s);
  });

  test("that is refused can get a large answer", async () => {
    const api = connected(
      (await served({ fetch: () => new Response(new Blob([new Uint8Array(8 << 20), "!"])) })).address,
    );
    expect((await (await api.fetch("http://a.test/", UPGRADE)).arrayBuffer()).byteLength).toBe((8 << 20) + 1);
  });

  test("is not taken from a server that answers another key", async () => {
    const answer = "HTTP/1.1 101 OK\r\nConnection: upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Accept: x\r\n\r\n";
    const api = connected(await listening(createServer().on("upgrade", (_, socket) => socket.write(answer))));
    expect((await failure(api.fetch("http://a.test/", UPGRADE))).message).toMatch("not asked for");
  });

  test("is cut at the deadline of a closing server", async () => {
    const server = await served({ fetch: echo });
    const { webSocket } = await connected(server.address).fetch("http://a.test/", UPGRADE);
    webSocket.accept();
    const [closed] = await Promise.all([next(webSocket, "close"), server.close({ timeoutMs: 20 })]);
    expect(closed).toMatchObject({ code: 1006, wasClean: false });
  });

  test("that is cut at any byte of its frames never closes cleanly", async () => {
    const fetch = accepting((socket) => {
      socket.accept();
      socket.send("hello");
      socket.close(1000, "bye");
    });
    const plan = { direction: "down", left: 125 };
    const api = connected(await cuttingRelay((await served({ fetch })).address, plan));
    const outcomes = [];
    for (; outcomes.at(-1) !== 1000; plan.left++) {
      const { webSocket } = await api.fetch("http://a.test/", UPGRADE).catch(() => ({}));
      webSocket?.accept();
      outcomes.push(webSocket && (await next(webSocket, "close")).code);
    }
    // The two frames take seven bytes each.
    expect(outcomes.filter(Boolean)).toEqual([...Array(14).fill(1006), 1000]);
  });
});

test("the two ends of a pair talk within the process, and an end that went into a Response is checked", async () => {
  const { 0: one, 1: other } = new WebSocketPair();
  for (const socket of [one, other]) socket.accept();
  one.send(5);
  expect((await next(other, "message")).data).toBe("5");
  expect(() => one.close(1000, "é".repeat(62))).toThrow("123 bytes");
  expect(() => one.close(undefined, "why")).toThrow("needs a code");
  expect(() => webSocketResponse({})).toThrow("one end of a WebSocketPair");
  expect(() => webSocketResponse(one, { status: 200 })).toThrow("101");
});
