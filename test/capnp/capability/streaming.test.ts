import { expect, test, vi } from "vitest";
import { Call } from "../../../src/capnp/capability/call.js";
import { Membrane } from "../../../src/capnp/capability/membrane.js";
import { EMPTY_PAYLOAD } from "../../../src/capnp/capability/payload.js";
import { PromiseCapability } from "../../../src/capnp/capability/promise.js";
import { Connection, RpcError } from "../../../src/capnp.js";
import { transportPair } from "../../../src/transport/pair.js";
import { atEnd, drop, failure, NO_ENTRIES, Probe, probe, tick, useFakeClock } from "../rpc/probe.js";

const MIB = 1 << 20;
const CHUNK = new Uint8Array(64 << 10);

/** A server whose writes each wait to be let through. */
function gated() {
  const gates = [];
  return { gates, ...probe({ write: () => new Promise((resolve, reject) => gates.push({ resolve, reject })) }) };
}

function rawWrite() {
  const { interfaceId, methodId } = Probe.methods.write;
  return new Call(interfaceId, methodId, EMPTY_PAYLOAD, undefined, undefined);
}

async function elapse(milliseconds) {
  for (let time = 0; time < milliseconds; time += 5) {
    await tick();
    await vi.advanceTimersByTimeAsync(5);
  }
}

/** Writes as fast as it is allowed to, over a link with a 50 ms round trip. */
function pump(write) {
  useFakeClock();
  const service = probe({ write });
  const [near, far] = transportPair().map((end) => ({ ...end, send: (chunk) => void setTimeout(end.send, 25, chunk) }));
  const ends = [new Connection(near), new Connection(far, { bootstrap: service.client })];
  const sink = ends[0].bootstrap(Probe);
  const state = { sent: 0, stopped: false };
  const done = (async () => {
    while (!state.stopped) {
      state.sent += CHUNK.length;
      await sink.write({ bytes: CHUNK });
    }
  })();
  atEnd(async () => {
    state.stopped = true;
    drop(sink, service.client);
    await elapse(200);
    await done;
    expect(ends.map((end) => end.stats())).toEqual([NO_ENTRIES, NO_ENTRIES]);
    ends[0].close();
  });
  return state;
}

test("the window grows from 1 MiB to 8 MiB on a link with a 50 ms round trip", async () => {
  const state = pump(() => {});
  await elapse(45);
  expect(state.sent).toBe(MIB);
  await elapse(300);
  const before = state.sent;
  await elapse(200);
  const perTrip = (state.sent - before) / 4 / MIB;
  expect(perTrip).toBeGreaterThan(7);
  expect(perTrip).toBeLessThanOrEqual(8);
});

test("a reader that stalls holds the writer to one window, and can go on", async () => {
  let read = 0;
  let stall = null;
  const state = pump(() => {
    read += CHUNK.length;
    return stall?.promise;
  });
  await elapse(300);
  stall = {};
  stall.promise = new Promise((resolve) => Object.assign(stall, { resolve }));
  await elapse(200);
  const { sent } = state;
  await elapse(3000);
  expect(state.sent).toBe(sent);
  expect(sent - read).toBeLessThanOrEqual(8 * MIB);
  stall.resolve();
  await elapse(100);
  expect(state.sent).toBeGreaterThan(sent);
});

test("a slow reader keeps the window small", async () => {
  let read = 0;
  let slow = true;
  const state = pump(() => {
    read += CHUNK.length;
    return slow ? new Promise((resolve) => setTimeout(resolve, 20)) : undefined;
  });
  await elapse(2000);
  expect(state.sent - read).toBeLessThanOrEqual(MIB);
  slow = false;
});

test("calls wait behind a running write, one at a time and in order", async () => {
  const { client, server, gates } = gated();
  client.write({});
  client.note({ tag: 1 });
  client.write({});
  client.note({ tag: 2 });
  drop(client);
  for (const tags of [[], [1]]) {
    await tick();
    expect([server.tags, gates.length]).toEqual([tags, 1]);
    gates.pop().resolve();
  }
  await tick();
  expect(server.tags).toEqual([1, 2]);
});

test("a failed write rejects the writer that waits, and every later call", async () => {
  const { client, gates } = gated();
  const blocked = client.write({ bytes: new Uint8Array(MIB) });
  const queued = client.written();
  await tick();
  gates[0].reject(new Error("disk full"));
  for (const call of [blocked, queued]) expect((await failure(call)).message).toBe("disk full");
  await expect(client.write({})).rejects.toThrow("disk full");
  drop(client);
});

test("after a write that could not be sent, no call passes for the stream's end", async () => {
  const [near, far] = transportPair();
  const { client } = probe();
  const ends = [new Connection(near, { limits: { maxFrameBytes: 1000 } }), new Connection(far, { bootstrap: client })];
  const sink = ends[0].bootstrap(Probe);
  await expect(sink.write({ bytes: CHUNK })).rejects.toThrow("maxFrameBytes");
  await expect(sink.written()).rejects.toThrow("maxFrameBytes");
  drop(sink, client);
  await tick();
  expect(ends.map((end) => end.stats())).toEqual([NO_ENTRIES, NO_ENTRIES]);
  ends[0].close();
});

test.each(["before it is delivered", "while it runs", "while it waits"])(
  "a write canceled %s fails the calls after it",
  async (when) => {
    const { client, gates } = gated();
    if (when === "while it waits") client.write({});
    const write = rawWrite();
    client.$capability.call(write);
    if (when !== "before it is delivered") await tick();
    write.release();
    const last = client.written();
    await tick();
    for (const { resolve } of gates) resolve();
    expect((await failure(last)).message).toContain("was canceled");
    drop(client);
  },
);

test("a write refused on its way to a promise behind a membrane fails the stream that it resolves to", async () => {
  const promise = new PromiseCapability();
  const sink = new Probe(new Membrane(() => {}).wrap(promise, true));
  const write = rawWrite();
  write.reject(new RpcError("overloaded", "too much"));
  sink.$capability.refused(write);
  const last = sink.written();
  promise.resolve(probe().client.$capability);
  expect((await failure(last)).message).toBe("too much");
  promise.release();
  drop(sink);
});

test.each([
  ["a pipeline", (pending) => pending.pipeline.cap],
  ["another interface", (pending) => pending.pipeline.cap.$as(Probe)],
])("a loop that takes its client from %s for each write is held to one window", async (_, sinkOf) => {
  const sink = gated();
  const { client } = probe({ child: () => ({ cap: sink.client }) });
  const pending = client.child();
  let sent = 0;
  const loop = (async () => {
    for (; sent < 4 * MIB; sent += CHUNK.length) await sinkOf(pending).write({ bytes: CHUNK });
  })();
  await tick();
  expect(sent).toBeLessThanOrEqual(MIB);
  sink.gates[0].reject(new Error("disk full"));
  await expect(loop).rejects.toThrow("disk full");
  drop(pending, client);
});

test("a write on a client that was disposed of does not fail the stream of its duplicate", async () => {
  const { client } = probe();
  const spent = client.dup();
  await spent.write({ bytes: CHUNK });
  drop(spent);
  await expect(spent.write({})).rejects.toThrow("disposed of");
  await client.write({ bytes: CHUNK });
  expect((await client.written()).count).toBe(2 * CHUNK.length);
  drop(client);
});
