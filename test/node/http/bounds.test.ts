import { once } from "node:events";
import { createServer } from "node:http";
import { createServer as createTlsServer, get } from "node:https";
import { serve } from "capnp-jsrpc/node";
import { describe, expect, test } from "vitest";
import { authority } from "../certificates.js";
import { Api, connected, deferred, failure, listening, rawSocket, served } from "../support.js";

const request = (line, ...headers) => `${[line, "Host: h", ...headers].join("\r\n")}\r\n\r\n`;
const CLOSE = "Connection: close";
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const echoText = async (received) => new Response(await received.text());

describe("authorize", () => {
  test.each([
    ["/public/../admin?a%20b", "h", "/admin?a%20b"],
    ["/public/%2e%2e/admin#x", "h", "/admin"],
    ["/public\\..\\admin", "h", "/admin"],
    ["http://OTHER.test:80/admin", "other.test", "/admin"],
  ])("sees %s as the handler does", async (target, host, path) => {
    const seen = [];
    const fetch = ({ url, headers }) => new Response(String(seen.push([headers.get("host"), url])));
    const authorize = ({ url, headers }) => seen.push([headers.get("host"), url]) > 0;
    await rawSocket((await served({ fetch }, { authorize })).address, request(`GET ${target} HTTP/1.1`, CLOSE)).answer;
    expect(seen).toEqual([
      [host, path],
      [host, `http://${host}${path}`],
    ]);
  });

  test("that gives { props: undefined } admits with empty props, never the server's", async () => {
    const { address } = await served(Api, { props: { role: "admin" }, authorize: () => ({ props: undefined }) });
    const api = connected(address);
    expect([await api.props(), (await (await api.fetch("http://a.test/")).json()).props]).toEqual([{}, {}]);
  });

  test.each(["its own", "an attached"])("comes before 100 Continue on %s server", async (kind) => {
    const http = kind === "an attached" ? createServer() : undefined;
    if (http) await listening(http);
    const { address } = await served({ fetch: echoText }, { server: http, authorize: ({ url }) => url === "/open" });
    const post = (path) =>
      rawSocket(address, request(`POST ${path} HTTP/1.1`, "Expect: 100-continue", "Content-Length: 2", CLOSE));
    expect(await post("/shut").answer).toMatch(/^HTTP\/1.1 403/);
    const { socket, answer } = post("/open");
    await once(socket, "data");
    socket.write("hi");
    expect(await answer).toMatch(/^HTTP\/1.1 100 Continue\r\n\r\nHTTP\/1.1 200.*hi$/s);
  });
});

describe("pipelined requests", () => {
  test.each([
    ["a WebSocket's upgrade", request("GET / HTTP/1.1", "Connection: Upgrade", "Upgrade: websocket")],
    ["an offer of h2c", request("GET / HTTP/1.1", "Connection: Upgrade", "Upgrade: h2c")],
    ["a CONNECT", request("CONNECT jsrpc HTTP/1.1")],
  ])("cost only their socket if %s comes while an answer is owed, ours or node:http's own", async (_, second) => {
    const { address } = await served(Api);
    for (const first of [request("GET / HTTP/1.1"), request("GET / HTTP/1.1", "Expect: a-miracle")]) {
      expect(await rawSocket(address, first + second).answer).not.toMatch(/HTTP\/1.1 (101|200)/);
    }
    expect(await connected(address).add(1, 2)).toBe(3);
  });

  test("are decided and answered one at a time, in order", async () => {
    let [running, most] = [0, 0];
    const authorize = async () => {
      most = Math.max(most, ++running);
      return true;
    };
    const fetch = ({ url }) => new Response(`<${url.split("/").at(-1)}>`, { status: 200 + --running });
    const numbers = Array.from({ length: 100 }, (_, index) => `${index}`);
    const text = numbers.map((number) => request(`GET /${number} HTTP/1.1`, number === "99" ? CLOSE : "A: b")).join("");
    const answer = await rawSocket((await served({ fetch }, { authorize })).address, text).answer;
    expect([most, answer.match(/(?<=<)\d+/g)]).toEqual([1, numbers]);
  });

  test("are left unread while the first waits, and none runs after a refusal", async () => {
    const [http, verdict] = [createServer(), deferred()];
    const address = await listening(http);
    let asked = 0;
    await served(Api, { server: http, authorize: () => ++asked && verdict });
    const accepted = once(http, "connection");
    const { answer } = rawSocket(address, request("GET / HTTP/1.1", `A: ${"b".repeat(200)}`).repeat(10_000));
    const [socket] = await accepted;
    await expect.poll(() => asked).toBe(1);
    await pause(100);
    expect(socket.bytesRead).toBeLessThan(200_000);
    verdict.resolve(false);
    await answer;
    expect(asked).toBe(1);
  });
});

describe("an upload", () => {
  const POST = request("POST / HTTP/1.1", "Content-Length: 1000000");

  test("that stalls gets a 408, and fails the handler's read", async () => {
    const failed = deferred();
    const fetch = (received) => echoText(received).catch(failed.resolve);
    const { address } = await served({ fetch }, { limits: { silenceTimeoutMs: 100 } });
    expect(await rawSocket(address, `${POST}part`).answer).toMatch(/^HTTP\/1.1 408/);
    expect((await failed).message).toMatch("limits.silenceTimeoutMs (100)");
  });

  test("may wait for a handler that is slow to read", async () => {
    const fetch = (received) => pause(600).then(async () => new Response(`${(await received.text()).length}`));
    const { address } = await served({ fetch }, { limits: { silenceTimeoutMs: 400 } });
    const response = await connected(address).fetch("http://a.test/", {
      method: "POST",
      body: new Uint8Array(4 << 20),
    });
    expect(await response.text()).toBe(`${4 << 20}`);
  });

  test("is not read for long once it has been answered", async () => {
    const { address } = await served({ fetch: () => new Response("no") }, { limits: { handshakeTimeoutMs: 300 } });
    expect(await rawSocket(address, `${POST}part`).answer).toMatch(/^HTTP\/1.1 200.*no$/s);
  });

  test("that arrives after its answer is dropped, and its socket serves on", async () => {
    const { address } = await served({ fetch: () => new Response("no") });
    const { socket, answer } = rawSocket(address, request("POST / HTTP/1.1", "Content-Length: 2"));
    await once(socket, "data");
    socket.write(`hi${request("GET / HTTP/1.1", CLOSE)}`);
    expect((await answer).match(/HTTP\/1.1 \d+/g)).toEqual(["HTTP/1.1 200", "HTTP/1.1 200"]);
  });

  test("gets the answer of a server that then resets the connection", async () => {
    const early = createServer(({ socket }) => {
      socket.write("HTTP/1.1 413 No\r\nContent-Length: 2\r\n\r\nno", () => socket.resetAndDestroy());
    });
    const api = connected(await listening(early));
    for (let round = 0; round < 5; round++) {
      const response = await api.fetch("http://a.test/", { method: "POST", body: new Uint8Array(8 << 20) });
      expect([response.status, await response.text()]).toEqual([413, "no"]);
    }
  });
});

describe("maxConnections", () => {
  test.each([{ maxConnections: 2 }, { limits: { maxConnections: 2 } }])(
    "as %j turns more away, as retryable",
    async (options) => {
      const warnings = [];
      const { address } = await served(Api, { ...options, onWarning: ({ message }) => warnings.push(message) });
      const [first, second, third] = [connected(address), connected(address), connected(address)];
      expect([await first.add(1, 2), await second.add(1, 2)]).toEqual([3, 3]);
      expect((await failure(third.add(1, 2))).retryable).toBe(true);
      expect((await failure(third.fetch("http://a.test/"))).retryable).toBe(true);
      expect(warnings).toEqual([expect.stringContaining("limits.maxConnections (2)")]);
      first[Symbol.dispose]();
      await expect.poll(async () => await third.add(1, 2)).toBe(3);
    },
  );

  test("counts only the service's own on an attached server", async () => {
    const http = createServer((_, response) => response.end("the app"));
    const address = await listening(http);
    await served(Api, { server: http, maxConnections: 1 });
    expect(await (await fetch(`http://${address}`)).text()).toBe("the app");
    expect(await connected(address).add(1, 2)).toBe(3);
    expect(await failure(connected(address).add(1, 2))).toMatchObject({
      retryable: true,
      message: expect.stringContaining("503"),
    });
  });

  test.each([{ maxConnections: 0 }, { maxConnections: 1, limits: { maxConnections: 1 } }])(
    "cannot be %j",
    async (options) => {
      await expect(serve(Api, options)).rejects.toThrow("maxConnections");
    },
  );
});

describe("an upgrade that is not the service's", () => {
  const H2C = `${request("POST / HTTP/1.1", "Connection: Upgrade", "Upgrade: h2c", "Content-Length: 2")}hi`;
  const fetch = async (received) => new Response(`<${received.headers.get("upgrade")} ${await received.text()}>`);

  test.each([undefined, true, { path: "/rpc" }])("is an ordinary request when webSocket is %j", async (webSocket) => {
    const { socket, answer } = rawSocket((await served({ fetch }, { webSocket })).address, H2C);
    await once(socket, "data");
    socket.write(request("GET / HTTP/1.1", CLOSE));
    expect((await answer).match(/<.*?>/g)).toEqual(["<h2c hi>", "<null >"]);
  });

  test("goes to an attached server's own handler, over TLS too", async () => {
    const { ca, issue } = authority("test authority");
    const https = createTlsServer(issue("localhost"), ({ headers }, response) => response.end(headers.upgrade));
    const [, port] = (await listening(https)).split(":");
    await served(Api, { server: https, webSocket: { path: "/rpc" } });
    for (const upgrade of ["h2c", "websocket"]) {
      const options = {
        host: "127.0.0.1",
        servername: "localhost",
        port,
        ca,
        headers: { connection: "upgrade", upgrade },
      };
      const [response] = await once(get(options), "response");
      expect(String(Buffer.concat(await response.toArray()))).toBe(upgrade);
    }
  });
});

test("a body that fails resets a caller of HTTP/1.0, which has no other sign of it", async () => {
  const fail = deferred();
  const body = new ReadableStream({
    start: (controller) => controller.enqueue(Uint8Array.of(1)),
    pull: () => fail.then(JSON.parse),
  });
  const { address } = await served({ fetch: () => new Response(body) }, { onWarning() {} });
  const { socket } = rawSocket(address, request("GET / HTTP/1.0"));
  await once(socket, "data");
  await pause(20);
  fail.resolve("{");
  expect((await once(socket, "error"))[0].code).toBe("ECONNRESET");
});
