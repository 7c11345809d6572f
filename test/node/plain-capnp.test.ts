import { once } from "node:events";
import { createConnection } from "node:net";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { connectCapnp, serveCapnp } from "../../src/node.js";
import { atEnd, drop, failure, Probe, probe } from "../capnp/rpc/probe.js";
import { authority } from "./certificates.js";
import { folder } from "./support.js";

async function listening(bootstrap, options = {}) {
  const server = await serveCapnp(bootstrap, options);
  if (typeof bootstrap !== "function") drop(bootstrap);
  atEnd(() => server.close({ timeoutMs: 0 }));
  return server;
}

function dial({ address }, options = {}) {
  const connection = connectCapnp(address, options);
  atEnd(() => connection.close());
  return { connection, root: connection.bootstrap(Probe) };
}

function silentSocket({ address }) {
  const socket = createConnection(Number(address.split(":")[1]), "127.0.0.1").resume();
  onTestFinished(() => void socket.destroy());
  return socket;
}

const { ca, issue } = authority("Test authority");

test.each([
  ["TCP", () => ({}), {}],
  ["a Unix socket", () => ({ address: `unix:${join(folder(), "socket")}` }), {}],
  ["TLS", () => ({ tls: issue("server") }), { tls: { ca } }],
])("calls, callbacks and a stream work over %s", async (_, serveOptions, connectOptions) => {
  const { root } = dial(await listening(probe().client, serveOptions()), connectOptions);
  const [cap, other] = [probe().client, probe().client];
  const pending = root.relay({ cap, other });
  expect((await pending.pipeline.cap.note({ tag: 1 })).tags).toEqual([1]);
  for (let count = 0; count < 40; count++) await root.write({ bytes: new Uint8Array(65_536) });
  expect((await root.written()).count).toBe(40 * 65_536);
  drop(pending, cap, other);
});

test("a function gives each connection its own object, and may refuse one by its certificate", async () => {
  const bootstrapFor = async (socket) => {
    if (socket.getPeerCertificate().subject.CN !== "ada") throw new Error("Only Ada may call.");
    return probe().client;
  };
  const server = await listening(bootstrapFor, { tls: { ...issue("server"), ca, requestCert: true } });
  const as = (name) => dial(server, { tls: { ca, ...issue(name) } }).root;
  for (const tag of [1, 2]) expect((await as("ada").note({ tag })).tags).toEqual([tag]);
  expect((await failure(as("eve").note())).message).toBe("Only Ada may call.");
});

test("a dial that fails rejects the calls with its cause", async () => {
  const { root } = dial({ address: `unix:${join(folder(), "none")}` });
  expect(await failure(root.note())).toMatchObject({
    type: "disconnected",
    message: expect.stringContaining("no such socket file"),
  });
  const untrusted = dial(await listening(probe().client, { tls: issue("server") }), { tls: true });
  expect((await untrusted.connection.closed).message).toContain("Set tls.ca");
});

test("connections past maxConnections are closed, and the others go on", async () => {
  const server = await listening(probe().client, { limits: { maxConnections: 1 } });
  const { root } = dial(server);
  await root.note();
  expect((await failure(dial(server).root.note())).type).toBe("disconnected");
  await root.note();
});

test("a socket that never starts TLS is closed after handshakeTimeoutMs", async () => {
  const server = await listening(probe().client, { tls: issue("server"), limits: { handshakeTimeoutMs: 50 } });
  expect(await once(silentSocket(server), "close")).toEqual([false]);
});

test("bytes that are not Cap'n Proto cost only their connection", async () => {
  const server = await listening(probe().client);
  await once(silentSocket(server).end("GET / HTTP/1.1\r\n\r\n"), "close");
  expect((await dial(server).root.note({ tag: 1 })).tags).toEqual([1]);
});

test("an address that is in use is refused, and leaves the bootstrap its owner's", async () => {
  const { address } = await listening(probe().client);
  const { client } = probe();
  await expect(serveCapnp(client, { address })).rejects.toThrow("the address is in use");
  drop(client);
});

test.each([
  [() => serveCapnp({ note() {} }), "wrap it with its interface's serve()"],
  [() => serveCapnp(() => {}, { port: 1 }), 'Unknown option "port"'],
  [() => serveCapnp(() => {}, { address: "localhost" }), "it has no port"],
  [() => serveCapnp(() => {}, { tls: {} }), "at least cert and key"],
  [() => serveCapnp(() => {}, { limits: { maxConnections: 0 } }), "maxConnections must be"],
  [() => connectCapnp("localhost"), "it has no port"],
  [() => connectCapnp("unix:none", { bootstrap: {} }), "bootstrap must be a client"],
  [() => connectCapnp("unix:none", { tls: "yes" }), "tls must be true"],
  [() => connectCapnp("unix:none", { limits: { maxValueBytes: 1 } }), 'Unknown limit "maxValueBytes"'],
])("a mistake in the arguments names its remedy (%#)", async (mistake, remedy) => {
  await expect((async () => mistake())()).rejects.toThrow(remedy);
});

describe("closing a server", () => {
  async function withRunningCall() {
    const served = probe();
    const server = await listening(served.client);
    const { root, connection } = dial(server);
    const child = root.child();
    const running = root.hang();
    await expect.poll(() => served.server.hung).toHaveLength(1);
    return { server, root, connection, child, running, hung: served.server.hung[0] };
  }

  test("lets a running call finish and serves the objects that are held, but takes no new work", async () => {
    const { server, root, connection, child, running, hung } = await withRunningCall();
    const closed = server.close({ timeoutMs: Infinity });
    expect(await failure(root.note())).toMatchObject({ type: "disconnected", message: "The server is closing." });
    expect((await child.pipeline.cap.note({ tag: 1 })).tags).toEqual([1]);
    hung.resolve({ tag: 7 });
    expect((await running).tag).toBe(7);
    await closed;
    expect((await connection.closed).message).toContain("The server is closing.");
  });

  test("cancels what still runs at the deadline, which a second call can bring forward", async () => {
    const { server, running, hung } = await withRunningCall();
    await Promise.all([server.close({ timeoutMs: Infinity }), server.close({ timeoutMs: 10 })]);
    expect((await failure(running)).type).toBe("disconnected");
    expect(hung.context.signal.aborted).toBe(true);
    hung.resolve();
  });

  test("does not wait for a socket that has said nothing", async () => {
    const server = await listening(probe().client, { tls: issue("server") });
    const socket = silentSocket(server).on("error", () => {});
    await once(socket, "connect");
    await server.close({ timeoutMs: Infinity });
    await expect.poll(() => socket.closed).toBe(true);
  });
});
