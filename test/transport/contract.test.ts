import { once } from "node:events";
import { connectOver, serveOver, webSocketTransport } from "capnp-jsrpc";
import { describe, expect, test } from "vitest";
import { WebSocket } from "ws";
import { pause, portPair, SMOKE_RESULT, Smoke, smokeBetween, streamPair } from "./smoke.js";
import { breakMidCall, listen } from "./support.js";

async function socketPair() {
  let far: unknown;
  const { url } = await listen((socket) => {
    far = webSocketTransport(socket);
  });
  const socket = new WebSocket(url);
  const near = webSocketTransport(socket);
  await once(socket, "open");
  return [near, far];
}

async function readAll(transport) {
  const chunks = [];
  for (let chunk = await transport.receive(); chunk; chunk = await transport.receive()) chunks.push(chunk);
  transport.close();
  return Buffer.concat(chunks);
}

describe.each([
  ["a WebSocket", socketPair],
  ["a MessagePort", portPair],
  ["web streams", streamPair],
])("over %s", (_, pair) => {
  test("values, callbacks, stubs, streams and signals work, and disposal ends the other side", async () => {
    expect(await smokeBetween(await pair())).toEqual(SMOKE_RESULT);
  });

  test("only a chunk's own bytes leave, and its buffer stays usable", async () => {
    const [near, far] = await pair();
    const slab = Buffer.alloc(4096, "secret");
    slab.write("mine", 100);
    near.send(slab.subarray(100, 104));
    const chunk = await far.receive();
    expect(Buffer.from(chunk).toString()).toBe("mine");
    expect(Buffer.from(chunk.buffer).includes("secretsecret")).toBe(false);
    expect(slab.toString("latin1", 96, 108)).toBe("secrminecret");
    near.close();
    far.close();
  });

  test("what was sent before a close arrives, even if the sender was told to wait", async () => {
    const [near, far] = await pair();
    const chunks = [1, 2, 3, 4].map((fill) => Buffer.alloc(1 << 20, fill));
    for (const chunk of chunks) near.send(chunk);
    near.close();
    expect((await readAll(far)).equals(Buffer.concat(chunks))).toBe(true);
  });

  test("a sender waits for a peer that does not read, and goes on when it does", async () => {
    const [near, far] = await pair();
    const total = 96;
    let sent = 0;
    const sending = (async () => {
      for (; sent < total; sent++) await near.send(new Uint8Array(1 << 20));
      near.close();
    })();
    await pause(300);
    expect(sent).toBeLessThan(total / 2);
    expect((await readAll(far)).length).toBe(total << 20);
    await sending;
  });

  test("a server that closes mid-call rejects the call as a disconnect", async () => {
    const [near, far] = await pair();
    const served = serveOver(far, Smoke);
    const error = await breakMidCall(connectOver(near), () => served.close({ timeoutMs: 1 }));
    expect(error).toMatchObject({ retryable: true });
    await served.closed;
  });

  test("a client that leaves mid-call ends the server's side", async () => {
    const [near, far] = await pair();
    const served = serveOver(far, Smoke);
    const api = connectOver(near);
    expect((await breakMidCall(api, () => api[Symbol.dispose]())).message).toContain("disposed");
    await served.closed;
  });
});
