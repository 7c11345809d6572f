import { createServer } from "node:net";
import { inspect } from "node:util";
import { bind, webSocketTransport } from "capnp-jsrpc";
import { connect, connectCapnp, connectDebugPort, connectDev, serve } from "capnp-jsrpc/node";
import { expect, onTestFinished, test, vi } from "vitest";
import { WebSocket } from "ws";
import { runConformance } from "../../src/conformance.js";
import { parseAddress } from "../../src/node/net/address.js";
import { Api, connected, disposed, folder, listening } from "./support.js";

/** All that a log could show of the error that `action` ends with. */
async function shownBy(action) {
  const thrown = await (async () => await action())().then(
    () => expect.unreachable(),
    (error) => error,
  );
  expect(thrown.name).not.toBe("AssertionError");
  return inspect(thrown, { depth: null, showHidden: true });
}

const MALFORMED = [
  "localhost/rpc?token=PRIVATE",
  "me:PRIVATE@localhost/rpc",
  "//me:PRIVATE@localhost",
  "wss//localhost/?to=a@PRIVATE",
  "wss://me:PRIVATE@localhost:port/",
  "https://me:PRIVATE/PRIVATE@localhost/",
  "https://me:PRIVATE?PRIVATE@localhost/",
  "https://[/?token=a PRIVATE",
  "ftp://localhost/#PRIVATE?PRIVATE",
];
const HTTP = ["https://me:PRIVATE@localhost/rpc", new URL("http://localhost/rpc?token=PRIVATE")];

test.each([...MALFORMED, ...HTTP])("the refusal of the address %s leaves out its secrets", async (address) => {
  const actions = [connect, connectCapnp, connectDebugPort, (address) => serve(Api, { address })];
  actions.push((server) => runConformance({ server }));
  for (const action of actions) expect(await shownBy(() => action(address))).not.toContain("PRIVATE");
});

test.each(MALFORMED)(
  "fetch(), connect(), connectDev and webSocketTransport refuse %s without its secrets",
  async (url) => {
    vi.stubGlobal("WebSocket", WebSocket);
    onTestFinished(() => void vi.unstubAllGlobals());
    const api = disposed(bind(Api));
    const dev = () => disposed(connectDev(url, { registryPath: folder(), limits: { handshakeTimeoutMs: 1 } })).env();
    for (const action of [() => api.fetch(url), () => api.connect(url), () => webSocketTransport(url), dev]) {
      expect(await shownBy(action)).not.toContain("PRIVATE");
    }
  },
);

test.each([
  ["https://shop.example/rpc?a=b", "wss://shop.example/rpc. For a socket, write shop.example:443 with the tls option."],
  ["http://localhost:8787", "ws://localhost:8787/. For a socket, write localhost:8787."],
])("the refusal of %s says what to write", (address, advice) => {
  expect(() => parseAddress(address)).toThrow(advice);
});

test.each([
  ["/", { redirect: "error" }],
  ["/?again=PRIVATE", {}],
  ["http://[/?token=PRIVATE", {}],
  ["ftp://a.test/?token=PRIVATE", {}],
  ["/", { method: "PUT", body: new Blob(["a"]).stream() }],
])("a redirect to %s that fails under %j leaves out both queries", async (location, init) => {
  const api = disposed(bind({ fetch: () => new Response(null, { status: 307, headers: { location } }) }));
  const shown = await shownBy(() => api.fetch("http://a.test/?token=PRIVATE", init));
  expect(shown).toContain("redirects");
  expect(shown).not.toContain("PRIVATE");
});

test("a server that echoes the request does not get its query into the error", async () => {
  const address = await listening(createServer((socket) => socket.on("error", () => {}).pipe(socket)));
  const actions = [
    () => connected(`ws://${address}/?token=PRIVATE`).add(),
    () => connected(address).fetch("http://a.test/?token=PRIVATE"),
    () => runConformance({ server: `ws://${address}/?token=PRIVATE` }),
  ];
  // The second is how the word shows in a Buffer.
  for (const action of actions) expect(await shownBy(action)).not.toMatch(/PRIVATE|50 52 49 56|rawPacket/);
});

test("a socket's own error is not passed on if it quotes the URL", async () => {
  const url = "ws://me:PRIVATE@localhost/?token=PRIVATE";
  const socket = Object.assign(new EventTarget(), { url, readyState: 0, send() {}, close() {} });
  const transport = webSocketTransport(socket);
  const error = new Error(`WebSocket connection to '${url}' failed: Failed to connect`);
  socket.dispatchEvent(Object.assign(new Event("error"), { message: error.message, error }));
  const shown = await shownBy(() => transport.receive());
  expect(shown).toContain("Failed to connect");
  expect(shown).not.toContain("PRIVATE");
});
