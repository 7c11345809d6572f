import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { createConnection, createServer, Socket } from "node:net";
import { expect, onTestFinished, test, vi } from "vitest";
import { SocketTransport } from "../../../src/node/net/socket-transport.js";
import { Api, connected, expectEmptyTables, listening, served } from "../support.js";

/** A transport over a server's socket, which has already had one read, and the socket at its other end. */
async function pair(prepare = (_socket) => {}, pooled = true) {
  const server = createServer();
  const far = createConnection(Number((await listening(server)).split(":")[1]), "127.0.0.1");
  onTestFinished(() => void far.destroy());
  const [socket] = await once(server, "connection");
  prepare(socket);
  const transport = new SocketTransport(socket).read(new Uint8Array(0), pooled);
  far.write("first");
  await transport.receive();
  return { socket, transport, far };
}

async function readAll(transport) {
  const chunks = [];
  for (let chunk = await transport.receive(); chunk; chunk = await transport.receive()) chunks.push(chunk);
  return chunks;
}

const digest = (chunks) => chunks.reduce((hash, chunk) => hash.update(chunk), createHash("sha256")).digest("hex");

test("sockets that read side by side into our buffers keep their own bytes, to the end", async () => {
  const runs = Array.from({ length: 3 }, async () => {
    const { socket, transport, far } = await pair();
    const pushes = vi.spyOn(socket, "push");
    const sent = [1, 65_536, 300, 1 << 20, 5000, 131_072, 7].map((length) => randomBytes(length));
    const received = readAll(transport);
    for (const chunk of sent) await new Promise((written) => far.write(chunk, () => setImmediate(written)));
    far.end();
    expect(digest(await received)).toBe(digest(sent));
    expect(pushes.mock.calls).toEqual([[null]]);
  });
  await Promise.all(runs);
});

test("a transport that is not read from stops reading its socket, and goes on later", async () => {
  const { socket, transport, far } = await pair();
  const sent = randomBytes(8 << 20);
  far.end(sent);
  await expect.poll(() => socket.isPaused()).toBe(true);
  await new Promise(setImmediate);
  expect(socket.bytesRead).toBeLessThan(1 << 20);
  expect(digest(await readAll(transport))).toBe(digest([sent]));
});

test("another listener goes on hearing the socket's data", async () => {
  let heard = "";
  const { transport, far } = await pair((socket) => socket.on("data", (chunk) => (heard += chunk)));
  far.end("second");
  expect(`${Buffer.concat(await readAll(transport))}`).toBe("second");
  expect(heard).toBe("firstsecond");
});

test("without pooling, a chunk's buffer holds nothing else", async () => {
  const { transport, far } = await pair(undefined, false);
  far.end("second");
  expect(`${Buffer.from((await transport.receive()).buffer)}`).toBe("second");
});

test("a call on a binding is one write each way, the end of its session included", async () => {
  const server = await served(Api);
  const api = connected(server.address);
  await api.add(1, 2);
  await expectEmptyTables(api);
  await expectEmptyTables(server);
  const writes = vi.spyOn(Socket.prototype, "write");
  onTestFinished(() => writes.mockRestore());
  await api.add(1, 2);
  const [client] = writes.mock.contexts;
  expect(writes.mock.contexts.map((socket) => socket === client)).toEqual([true, false]);
});
