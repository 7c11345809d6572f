import { expect, test } from "vitest";
import { Call } from "../../../src/capnp/capability/call.js";
import { EMPTY_PAYLOAD } from "../../../src/capnp/capability/payload.js";
import { PromiseCapability } from "../../../src/capnp/capability/promise.js";
import { Connection, RpcError } from "../../../src/capnp.js";
import { ByteStream } from "../../../src/generated/byte-stream.js";
import { transportPair } from "../../../src/transport/pair.js";
import { atEnd, drop, failure, NO_ENTRIES, Probe, probe, tick } from "./probe.js";
import { calling, disembargo, hosted, promise, release, resolve, results, returns, yours } from "./scripted-peer.js";

const LARGE = new Uint8Array(2000);
const SMALL_FRAMES = { maxFrameBytes: 1000 };
const open = [];

/** What the far end of a new connection offers: `client`, which this takes over. */
function over(client, callerLimits = {}, calleeLimits = {}) {
  const [near, far] = transportPair();
  const ends = [
    new Connection(near, { limits: callerLimits }),
    new Connection(far, { bootstrap: client, limits: calleeLimits }),
  ];
  drop(client);
  // The newest first, since a relay holds on to the connection behind it.
  open.push(ends);
  atEnd(async () => {
    const newest = open.pop();
    await tick();
    expect(newest.map((end) => end.stats())).toEqual([NO_ENTRIES, NO_ENTRIES]);
    newest[0].close();
  });
  return ends[0].bootstrap(Probe);
}

const stayInFlight = (_, { signal }) => new Promise((end) => signal.addEventListener("abort", () => end({})));

/** An object whose `hang` gives a ByteStream, once `give` is called. */
function owner() {
  const seen = [];
  const stream = ByteStream.serve({ write: () => void seen.push("write"), end: () => void seen.push("end") });
  const { client, server } = probe({ carry: stayInFlight });
  const give = async () => {
    server.hung[0].resolve({ cap: stream.$as(Probe) });
    await tick();
  };
  return { client, seen, give };
}

/** As from a sender that does not wait to hear of its writes: nothing at its end knows that this is one. */
function blindWrite(sink, bytes) {
  const { write } = ByteStream.methods;
  return sink.$call({ ...write, kind: "plain" }, { bytes });
}

const MOMENTS = ["before the write", "between the write and the end", "after the end"];

/** Sends one write, which is lost, and then `end`. The stream's promise resolves at the given moment. */
async function endAfterLoss({ seen, give }, root, moment, lose) {
  await tick();
  const pending = root.hang({});
  const sink = pending.pipeline.cap.$as(ByteStream);
  await tick();
  if (moment === MOMENTS[0]) await give();
  expect((await failure(lose(sink))).message).toContain("exceeds limits");
  await tick();
  if (moment === MOMENTS[1]) await give();
  const end = sink.end().catch((error) => error);
  await tick();
  if (moment === MOMENTS[2]) await give();
  const outcome = await end;
  drop(pending, root);
  expect(seen).toEqual([]);
  expect(outcome.message).toContain("exceeds limits");
}

/** Calls that stay in flight until they are dropped, so that the write is one too many. */
function crowdOut(root, sink) {
  const crowd = [root.carry({}), root.carry({})];
  const write = blindWrite(sink, LARGE);
  return write.then(undefined, (error) => {
    drop(write, ...crowd);
    throw error;
  });
}

test.each(MOMENTS)("a relay that cannot send a write on fails the end, if the stream is known %s", (moment) => {
  const stream = owner();
  return endAfterLoss(stream, over(over(stream.client, SMALL_FRAMES)), moment, (sink) => blindWrite(sink, LARGE));
});

test.each(MOMENTS)("a relay that refuses a write fails the end, if the stream is known %s", (moment) => {
  const stream = owner();
  const root = over(over(stream.client), {}, { maxCallsInFlight: 2 });
  return endAfterLoss(stream, root, moment, (sink) => crowdOut(root, sink));
});

test.each(MOMENTS)("an owner that refuses a write fails the end, if the stream is known %s", (moment) => {
  const stream = owner();
  const root = over(stream.client, {}, { maxCallsInFlight: 2 });
  return endAfterLoss(stream, root, moment, (sink) => crowdOut(root, sink));
});

test("a relay goes on serving an object after it has refused a call that is no write", async () => {
  const root = over(over(probe({ carry: stayInFlight }).client), {}, { maxCallsInFlight: 1 });
  await tick();
  const crowd = root.carry({});
  expect((await failure(root.note({ tag: 1 }))).type).toBe("overloaded");
  drop(crowd);
  expect((await root.note({ tag: 2 })).tags).toEqual([2]);
  drop(root);
});

test("a write that waited for a promise and then cannot be sent fails the calls that waited behind it", async () => {
  const root = over(probe().client, SMALL_FRAMES);
  const later = new PromiseCapability();
  const sink = new Probe(later);
  await sink.write({ bytes: LARGE });
  const last = sink.written();
  later.resolve(root.$capability);
  expect((await failure(last)).message).toContain("maxFrameBytes");
  drop(sink);
});

test("a write that the peer refuses on its way back to us fails the calls that an embargo has held", async () => {
  const { peer, root } = await calling();
  const { client } = probe();
  const pending = root.echo({ cap: client });
  const sink = pending.pipeline.cap;
  await sink.write({ bytes: LARGE });
  await peer.say(results(0, [yours(0)]));
  const last = sink.written();
  const refusal = returns(1, { which: "exception", exception: { type: "overloaded", reason: "too much" } });
  await peer.say(refusal, disembargo(0, "receiverLoopback", 0), release(0));
  expect((await failure(last)).message).toBe("too much");
  drop(pending, client);
});

test("a write that could not be sent to a promise of the peer's fails what that resolves to", async () => {
  const { peer, root } = await calling(SMALL_FRAMES);
  const pending = root.child();
  await peer.say(results(0, [promise(1)]));
  const sink = (await pending).cap.$as(ByteStream);
  await failure(blindWrite(sink, LARGE));
  await peer.say(resolve(1, hosted(2)));
  expect((await failure(sink.end())).message).toContain("maxFrameBytes");
  drop(pending);
});

const raw = ({ interfaceId, methodId }) => new Call(interfaceId, methodId, EMPTY_PAYLOAD, undefined, undefined);

test("a write canceled while it waits for a promise fails the calls after it", async () => {
  const later = new PromiseCapability();
  const sink = new Probe(later);
  const write = raw(Probe.methods.write);
  later.call(write);
  const last = sink.written();
  write.release();
  later.resolve(probe().client.$capability);
  expect((await failure(last)).message).toContain("was canceled");
  drop(sink);
});

test("a promise remembers a refused write also after another refused call", async () => {
  const later = new PromiseCapability();
  const sink = new Probe(later);
  for (const name of ["note", "write"]) {
    const call = raw(Probe.methods[name]);
    call.reject(new RpcError("overloaded", `no ${name}`));
    later.refused(call);
  }
  later.resolve(probe().client.$capability);
  expect((await failure(sink.written())).message).toBe("no write");
  drop(sink);
});

test("a write canceled on its way to results that nobody else holds fails the calls that come later", async () => {
  const { client, server } = probe();
  const pending = client.hang();
  const write = raw(Probe.methods.write);
  const promised = pending.call.pipelined([0]);
  promised.call(write);
  promised.release();
  write.release();
  await tick();
  server.hung[0].resolve({ cap: probe().client });
  expect((await failure((await pending).cap.written())).message).toContain("was canceled");
  drop(pending, client);
});
