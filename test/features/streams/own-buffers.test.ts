import { createHash, randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { bind, RpcTarget, WorkerEntrypoint } from "capnp-jsrpc";
import { expect, test } from "vitest";
import { authority } from "../../node/certificates.js";
import { connected, disposed, served } from "../../node/support.js";
import { linked } from "../../support/link.js";

const digest = (chunks) => chunks.reduce((hash, chunk) => hash.update(chunk), createHash("sha256")).digest("hex");
const SIZES = [65536, 65536, 40_000, 65536, 17_000, 1, 200_000, 65536];

/** Writes each chunk into the same buffer, as a source that reads a file may. */
function reusing(chunks) {
  const buffer = new Uint8Array(Math.max(...SIZES));
  const left = [...chunks];
  const pull = (controller) => {
    const chunk = left.shift();
    if (!chunk) return controller.close();
    buffer.set(chunk);
    controller.enqueue(buffer.subarray(0, chunk.length));
  };
  return new ReadableStream({ pull }, { highWaterMark: 0 });
}

class Api extends WorkerEntrypoint {
  echo(value) {
    return value;
  }
}

class Echo extends RpcTarget {
  echo(value) {
    return value;
  }
}

async function overTcp(entrypoint = Api, serverOptions = {}, options = {}) {
  return connected((await served(entrypoint, serverOptions)).address, options);
}

function overTls() {
  const { ca, issue } = authority("test authority");
  return overTcp(Api, { tls: issue("localhost") }, { tls: { ca } });
}

/** The calls on this stub, and the writes of their streams, pass from one socket to another unread. */
async function overRelay() {
  const owner = await overTcp({ open: () => new Echo() });
  const relay = await overTcp({ open: async () => await owner.open() });
  return disposed(await relay.open());
}

test.each([
  ["sockets", () => overTcp()],
  ["TLS", overTls],
  ["a relay", overRelay],
  ["a transport that keeps its chunks", () => linked(Api).api],
  ["bind", () => bind(Api)],
])("over %s, streams and large values that run side by side never share bytes", async (_, open) => {
  const api = await open();
  const runs = Array.from({ length: 4 }, async (_, index) => {
    const chunks = Array.from({ length: 120 }, (_, at) => randomBytes(SIZES[(at + index) % SIZES.length]));
    const received = [];
    const values = [];
    for await (const chunk of await api.echo(reusing(chunks))) {
      // Stalls leave writes waiting in the socket.
      if (received.push(chunk) % 50 === index) await sleep(20);
      if (received.length % 20 === 0) values.push(api.echo(chunks[values.length]));
    }
    expect(digest(received)).toBe(digest(chunks));
    expect(digest(await Promise.all(values))).toBe(digest(chunks.slice(0, values.length)));
  });
  await Promise.all(runs);
});
