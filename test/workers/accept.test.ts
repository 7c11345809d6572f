import { once } from "node:events";
import { connect } from "capnp-jsrpc/node";
import { expect, test } from "vitest";
import { WebSocket } from "ws";
import { startGateway } from "./support.js";

const gateway = await startGateway();

/** 101, or the status of the refusal. */
async function upgrade(path, headers) {
  const socket = new WebSocket(`${gateway.ws}/${path}`, { headers });
  const refused = once(socket, "unexpected-response").then(([, response]) => response.statusCode);
  const status = await Promise.race([once(socket, "open").then(() => 101), refused]);
  socket.on("error", () => {}).close();
  return status;
}

test("a request that is no upgrade gets 426, and the target that it was given is disposed of", async () => {
  const response = await fetch(`${gateway.http}/counter/unused`);
  expect([response.status, await response.text()]).toEqual([426, expect.stringContaining("WebSocket")]);
  expect(response.headers.get("x-upgrade")).toBe("websocket");
  expect((await gateway.report()).disposals.unused).toBe(1);
});

test.each(["class", "object"])("a %s answers with the first subprotocol that is offered", async (path) => {
  const protocols = ["rpc", "token.abc"];
  const socket = new WebSocket(`${gateway.ws}/${path}`, protocols);
  await once(socket, "open");
  socket.close();
  using api = connect(`${gateway.ws}/${path}`, { protocols });
  expect([socket.protocol, await api.add(1, 2)]).toEqual(["rpc", 3]);
});

test("only pages of the Worker's own origin, or of a listed one, may connect", async () => {
  const listing = (origins) => `class?options=${JSON.stringify({ origins })}`;
  const other = { origin: "https://app.example" };
  expect(await upgrade("class", { origin: gateway.http })).toBe(101);
  expect(await upgrade("class", other)).toBe(403);
  expect(await upgrade("class", { origin: "null" })).toBe(403);
  expect(await upgrade("class", { origin: "http://rebound.example", host: "rebound.example" })).toBe(403);
  expect(await upgrade(listing([other.origin]), other)).toBe(101);
  expect(await upgrade(listing("*"), other)).toBe(101);
});

test("authorize admits a caller with its props, and a refusal is not worth a retry", async () => {
  const url = `${gateway.ws}/class?authorize=token`;
  using ada = connect(url, { headers: { authorization: "Bearer ada" } });
  expect(await ada.props).toEqual({ user: "ada" });
  using stranger = connect(url);
  const error = await stranger.add(1, 2).catch((thrown) => thrown);
  expect([error.message, error.retryable]).toEqual([expect.stringContaining("status 403"), undefined]);
});

test("an authorize that fails refuses the caller, with a warning", async () => {
  expect(await upgrade("class?authorize=faulty")).toBe(403);
  expect((await gateway.report()).warnings).toEqual([expect.stringContaining("authorize() failed")]);
});

test.each([
  ["target-class", "Pass an instance"],
  ["object-class", "Pass the stub of one object"],
  ["namespace", "Pass the stub of one object"],
  ["nothing", "acceptRpc serves a WorkerEntrypoint class"],
  ['class?options={"origin":"*"}', 'Unknown option "origin"'],
  ['class?options={"origins":"https://app.example"}', "a list of origins"],
  ['class?options={"authorize":true}', "authorize must be a function"],
])("acceptRpc throws for %s, and says what to do", async (path, message) => {
  expect(await (await fetch(`${gateway.http}/${path}`)).text()).toContain(message);
});

test.each(["timeoutMs", "interceptors", "types", "autogates"])(
  "a bad %s keeps no duplicate of a stub",
  async (name) => {
    const response = await fetch(`${gateway.http}/own-stub/${name}?options={"${name}":"bad"}`);
    expect(await response.text()).toMatch(/^TypeError/);
    await expect.poll(async () => (await gateway.report()).disposals[name]).toBe(1);
  },
);

test.each(["binding", "loopback", "target", "stub", "object", "object-stub"])(
  "props for a %s, which cannot take them, refuse the caller",
  async (kind) => {
    expect(await upgrade(`${kind}?authorize=token`, { authorization: "Bearer ada" })).toBe(403);
    expect((await gateway.report()).warnings).toEqual([expect.stringContaining("authorize() failed")]);
  },
);

test("so does a target, which only serve() takes", async () => {
  expect(await upgrade("class?authorize=targeted")).toBe(403);
  expect((await gateway.report()).warnings).toHaveLength(1);
});

test.concurrent.each([
  ["class", "brief", "expired"],
  ["object", "brief", "expired"],
  ["binding", "revoked", "logged out"],
  ["object", "revoked", "logged out"],
])("a connection to a %s that is %s ends, and its caller is told", async (kind, name, why) => {
  using api = connect(`${gateway.ws}/${kind}?authorize=${name}`);
  using counter = await api.counter("");
  await expect(api.hang().then()).rejects.toThrow(why);
  await expect(counter.increment().then()).rejects.toThrow();
  expect(await api.add(1, 2)).toBe(3);
});
