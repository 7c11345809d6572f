import http from "node:http";
import https from "node:https";
import { createServer } from "node:net";
import { join } from "node:path";
import { inspect } from "node:util";
import { connect } from "capnp-jsrpc/node";
import { afterEach, describe, expect, test, vi } from "vitest";
import { proxyFor } from "../../../src/node/http/proxy-variables.js";
import { authority } from "../certificates.js";
import { startProxy } from "../proxy.js";
import { Api, connected, deferred, failure, folder, listening, served } from "../support.js";

const { ca, issue } = authority("test");
const call = (api) => api.add(1, 2);
const fetchStatus = async (api) => (await api.fetch("http://api/")).status;

afterEach(() => void vi.unstubAllEnvs());

function useVariables(variables) {
  for (const name of ["HTTP_PROXY", "HTTPS_PROXY", "NO_PROXY"]) vi.stubEnv(name, "").stubEnv(name.toLowerCase(), "");
  for (const [name, value] of Object.entries({ NODE_USE_ENV_PROXY: "1", ...variables })) vi.stubEnv(name, value);
}

describe.each([
  ["TCP", "", false, call, 3],
  ["TLS", "", true, call, 3],
  ["ws:", "ws://", false, call, 3],
  ["wss:", "wss://", true, call, 3],
  ["fetch()", "", false, fetchStatus, 200],
  ["fetch() with TLS", "", true, fetchStatus, 200],
])("%s", (_, scheme, secure, ask, answer) => {
  const tls = secure && { ca };
  const start = async () => (await served(Api, { webSocket: true, ...(secure && { tls: issue("server") }) })).address;
  const variable = secure ? "https_proxy" : "HTTP_PROXY";

  test("takes one tunnel through the proxy, with the credentials of its URL", async () => {
    const [proxy, address] = [await startProxy(), await start()];
    useVariables({ [variable]: `http://ada:p%40ss@${proxy.address}` });
    const api = connected(scheme + address, { tls });
    expect([await ask(api), await ask(api)]).toEqual([answer, answer]);
    expect(proxy.asked).toEqual([[address, `Basic ${btoa("ada:p@ss")}`]]);
    if (secure) expect((await failure(ask(connected(scheme + address, { tls: true })))).message).toContain("tls.ca");
  });

  test.each([
    [407, undefined],
    [502, true],
  ])("gives a proxy's %i, and not its password", async (status, retryable) => {
    const proxy = await startProxy(status);
    useVariables({ [variable]: `http://ada:secret@${proxy.address}` });
    const error = await failure(ask(connected(scheme + (await start()), { tls })));
    expect(error.message).toContain(`the proxy ${proxy.address} answered CONNECT with status ${status}`);
    expect([error.retryable, error.cause.status]).toEqual([retryable, status]);
    expect(inspect(error, { depth: 9 })).not.toContain("secret");
  });

  test.each(["deadline", "disposal"])("hangs up on a silent proxy at its %s", async (end) => {
    const [reached, closed] = [deferred(), deferred()];
    const proxy = createServer((socket) => socket.on("data", reached.resolve).on("close", closed.resolve));
    useVariables({ [variable]: `http://${await listening(proxy)}` });
    const limits = { handshakeTimeoutMs: end === "deadline" ? 200 : Infinity };
    const api = connected(scheme + (await start()), { tls, limits });
    const failed = failure(ask(api));
    await reached;
    if (end === "disposal") api[Symbol.dispose]();
    expect((await failed).message).toMatch(end === "disposal" ? "disposed" : /the proxy \S+ did not answer/);
    await closed;
  });

  test("gets its socket from an agent, which replaces the variables", async () => {
    useVariables({ [variable]: `http://${(await startProxy(502)).address}` });
    const agent = new (secure ? https : http).Agent();
    const made = vi.spyOn(agent, "createConnection");
    expect(await ask(connected(scheme + (await start()), { tls, agent }))).toBe(answer);
    expect(made).toHaveBeenCalledOnce();
  });

  test("does not wait for an agent beyond the deadline", async () => {
    const agent = Object.assign(new (secure ? https : http).Agent(), { createConnection() {} });
    const api = connected(scheme + (await start()), { tls, agent, limits: { handshakeTimeoutMs: 50 } });
    expect((await failure(ask(api))).message).toContain("handshakeTimeoutMs (50)");
  });
});

test("the proxy is left out unless it is turned on, for a host in NO_PROXY, and for a Unix socket", async () => {
  const HTTP_PROXY = `http://${(await startProxy(502)).address}`;
  for (const [variables, address] of [
    [{ NODE_USE_ENV_PROXY: "" }],
    [{ no_proxy: "a.test, 127.0.0.1" }],
    [{}, `unix:${join(folder(), "socket")}`],
  ]) {
    useVariables({ HTTP_PROXY, ...variables });
    expect(await call(connected((await served(Api, { address })).address))).toBe(3);
  }
});

test("an agent with Node's proxyEnv gets a tunnel without TLS too", async () => {
  const proxy = await startProxy();
  const agent = new http.Agent({ proxyEnv: { HTTP_PROXY: `http://${proxy.address}` } });
  expect(await call(connected((await served(Api)).address, { agent }))).toBe(3);
  expect(proxy.asked).toHaveLength(1);
});

test.each([
  ["*", "a.test", true],
  ["A.test", "a.test", true],
  ["a.test", "b.a.test", true],
  ["a.test", "ba.test", false],
  [".a.test", "a.test", true],
  ["*.a.test", "b.a.test", true],
  ["*.a.test", "a.test", false],
  ["a.test:80", "a.test", true],
  ["a.test:81", "a.test", false],
  ["::1", "::1", true],
  ["[::1]:80", "::1", true],
  ["10.0.0.9-10.0.1.2", "10.0.0.10", true],
  ["10.0.0.9-10.0.1.2", "10.0.1.3", false],
  ["", "a.test.", false],
])("NO_PROXY=%s covers %s: %s", (NO_PROXY, host, covers) => {
  expect(proxyFor({ HTTP_PROXY: "http://p", NO_PROXY }, host, 80, false)?.host).toBe(covers ? undefined : "p");
});

test("lower case wins, and TLS falls back on HTTP_PROXY", () => {
  const chosen = (variables, secure) => proxyFor(variables, "a.test", 1, secure)?.host;
  expect(chosen({ HTTP_PROXY: "http://upper", http_proxy: "http://lower" }, true)).toBe("lower");
  expect(chosen({ HTTP_PROXY: "http://plain", HTTPS_PROXY: "http://secure" }, true)).toBe("secure");
  expect(chosen({ HTTPS_PROXY: "http://secure" }, false)).toBeUndefined();
});

test("a proxy or an agent that cannot serve is refused at once", () => {
  useVariables({ HTTP_PROXY: "socks5://ada:secret@127.0.0.1:1" });
  expect(() => connect(1)).toThrow(/^HTTP_PROXY must be a URL(?!.*secret)/);
  expect(() => connect(1, { agent: {} })).toThrow("node:http");
  expect(() => connect(1, { agent: new http.Agent(), tls: true })).toThrow("node:https");
});
