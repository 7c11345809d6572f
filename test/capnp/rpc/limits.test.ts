import { expect, test, vi } from "vitest";
import {
  AnyPointer,
  anyPointer,
  Connection,
  listOf,
  noResults,
  serveMethods,
  structOf,
  types,
} from "../../../src/capnp.js";
import { transportPair } from "../../../src/transport/pair.js";
import { atEnd, drop, failure, Held, NO_ENTRIES, Probe, probe, tick, useFakeClock } from "./probe.js";
import { call, calling, finish, hosted, results, returns, serving, yours } from "./scripted-peer.js";

const blob = (length) => ({ value: AnyPointer.from(types.data, new Uint8Array(length)) });
const times = (length, make) => Array.from({ length }, (_, index) => make(index + 1));
const hangingCarry = {
  carry: (_, context) => new Promise((resolve) => context.signal.addEventListener("abort", () => resolve({}))),
};

test.each([
  [{ maxCalls: 1 }, /Unknown limit "maxCalls".*maxCallsInFlight/],
  [{ maxExports: 0 }, /above zero/],
  [{ maxExports: Number.NaN }, /above zero/],
])("the limits %o are refused", (limits, message) => {
  expect(() => new Connection(transportPair()[0], { limits })).toThrow(message);
});

test.each([
  ["maxFrameBytes", 1000, [0, 0, 0, 0, 0, 0, 0, 1]],
  ["maxSegments", 4, [4, 0, 0, 0, 0, 0, 0, 0]],
])("a frame over %s is refused on its header alone", async (name, limit, header) => {
  const { peer } = await serving({ [name]: limit });
  peer.inbox.push(Uint8Array.from(header));
  expect(await peer.say()).toEqual([expect.stringContaining(`limits.${name} (${limit})`)]);
  expect(peer.error).toBeDefined();
});

test.each([
  ["maxTraversalBytes", 1000, blob(2000).value],
  ["maxPointerDepth", 8, times(9, String).reduce((inner) => AnyPointer.from(listOf(anyPointer), [inner]), undefined)],
])("params over %s fail only their call", async (name, limit, value) => {
  const { peer } = await serving({ [name]: limit });
  expect(await peer.say(call(1, 0, "carry", { value }), finish(1))).toEqual(["return 1 exception failed"]);
  expect(peer.last[0].return.exception.reason).toContain(`limits.${name}`);
});

test("a table of capabilities over maxListLength ends the connection", async () => {
  const { peer } = await serving({ maxListLength: 10 });
  expect(await peer.say(call(1, 0, "echo", times(11, hosted)))).toEqual([expect.stringContaining("maxListLength")]);
});

test("no call that we agree to send is over the maxFrameBytes of a peer with the same limit", async () => {
  const { peer, root } = await calling({ maxFrameBytes: 1000 });
  const outcomes = new Set();
  for (let length = 600; length <= 1008; length += 8) {
    const pending = root.carry(blob(length));
    if ((await peer.say()).length > 0) await peer.say(results(0));
    outcomes.add(
      await pending.then(
        () => "sent",
        ({ message }) => message.match(/limits\.\w+/)[0],
      ),
    );
  }
  expect([...outcomes]).toEqual(["sent", "limits.maxFrameBytes"]);
  expect(Math.max(...peer.writes.map(({ length }) => length))).toBeLessThanOrEqual(1000);
});

test("calls past maxCallsInFlight are refused as overloaded until others finish", async () => {
  const { peer } = await serving({ maxCallsInFlight: 2 }, hangingCarry);
  expect(await peer.say(...times(3, (id) => call(id, 0, "carry", {})))).toEqual(["return 3 exception overloaded"]);
  expect(peer.last[0].return.exception.reason).toContain("limits.maxCallsInFlight (2)");
  expect(await peer.say(finish(3), finish(2), call(4, 0, "note", {}))).toContain("return 4 results noFinish");
  await peer.say(finish(1));
});

test("a peer that never finishes its refused calls is cut off", async () => {
  const { peer } = await serving({ maxCallsInFlight: 1 }, hangingCarry);
  const { call: first } = call(0, 0, "carry", {});
  await peer.sayAll(times(100_002, (questionId) => ({ which: "call", call: { ...first, questionId } })));
  expect(peer.error.message).toContain("unfinished calls exceeds limits.maxCallsInFlight");
});

test("a stream does not go on past a write that was refused", async () => {
  const { peer, server } = await serving({ maxCallsInFlight: 1 }, hangingCarry);
  const write = (id) => call(id, 0, "write", { bytes: Uint8Array.of(id) });
  await peer.say(write(1), call(2, 0, "carry", {}), write(3), finish(3), finish(2));
  expect(await peer.say(write(4), finish(4), call(5, 0, "written", {}), finish(5))).toEqual([
    "return 4 exception overloaded",
    "return 5 exception overloaded",
  ]);
  expect(server.count).toBe(1);
});

test("results past maxExports fail their call and export nothing", async () => {
  const { peer } = await serving({ maxExports: 2 }, { child: () => ({ cap: probe().client, other: probe().client }) });
  expect(await peer.say(call(1, 0, "child", {}), call(2, [1, 0], "note", {}))).toEqual([
    "return 1 exception overloaded",
    "return 2 exception overloaded",
  ]);
  expect(peer.last[0].return.exception.reason).toContain("limits.maxExports (2)");
  await peer.say(finish(1), finish(2));
});

test("params past maxExports fail their call and export nothing", async () => {
  const { peer, root } = await calling({ maxExports: 1 });
  const [cap, other] = [probe().client, probe().client];
  expect((await failure(root.echo({ cap, other }))).type).toBe("overloaded");
  expect(await peer.say()).toEqual([]);
  drop(cap, other);
});

test("a peer that sends more than maxExports capabilities is cut off", async () => {
  const { peer } = await serving({ maxExports: 3 });
  expect(await peer.say(call(1, 0, "echo", times(4, hosted)))).toEqual([expect.stringContaining("limits.maxExports")]);
});

test("a peer that never echoes a Disembargo is cut off", async () => {
  const { peer } = await serving(
    { maxExports: 3 },
    { echo: ({ cap }) => ({ cap: cap.dup() }), relay: ({ cap }) => ({ cap: cap.echo().pipeline.cap }) },
  );
  for (let round = 0; round < 4; round++) {
    await peer.say(call(1, 0, "relay", [hosted(1)]), call(2, [1, 0], "note", {}), finish(1), finish(2));
    const [echoed, noted] = peer.last.filter(({ which }) => which === "call").map(({ call }) => call.questionId);
    await peer.say(results(echoed, [yours(0)]), results(noted));
  }
  expect(peer.error.message).toContain("unanswered embargoes");
});

test("calls are refused while the peer leaves too many canceled ones unreturned", async () => {
  const { peer, root } = await calling({ maxCallsInFlight: 2 });
  times(3, () => drop(root.hang()));
  expect((await failure(root.note())).type).toBe("overloaded");
  await peer.say(...times(3, (id) => returns(id - 1, { which: "canceled" })));
  const accepted = root.note();
  await peer.say();
  await peer.say(results(peer.last[0].call.questionId));
  await accepted;
});

test("a forwarded call cannot be pipelined on by endless paths", async () => {
  const { peer } = await serving();
  await peer.say(call(1, 0, "relay", [hosted(1)]));
  const heard = await peer.sayAll(times(4097, (id) => call(id + 1, [1, id], "note", {})));
  expect(heard.at(-1)).toBe("return 4098 exception overloaded");
  peer.inbox.end();
});

test("calls past maxUnsentBytes fail while the peer does not read", async () => {
  const { peer, root } = await calling({ maxUnsentBytes: 1000 });
  peer.stopReading();
  const first = root.carry(blob(2000));
  await peer.say();
  expect((await failure(root.note())).message).toContain("limits.maxUnsentBytes (1000)");
  peer.resumeReading();
  await peer.say(results(0));
  await first;
});

test("replies of one tick leave in one write, those of async methods too", async () => {
  const { peer } = await serving({}, { written: async () => await await {} });
  const before = peer.writes.length;
  expect(await peer.say(...times(20, (id) => call(id, 0, id % 2 ? "note" : "written", {})))).toHaveLength(20);
  expect(peer.writes.length - before).toBe(1);
});

test("no write is over 1 MiB, whether of large frames or of small ones between another connection's", async () => {
  const ends = [await calling(), await calling()];
  times(300, () => ends.map(({ root }) => root.carry(blob(8000))));
  ends[0].root.carry(blob(3 << 20));
  expect(await ends[0].peer.say()).toHaveLength(301);
  expect(Math.max(...ends[0].peer.writes.map(({ length }) => length))).toBeLessThanOrEqual(1 << 20);
  for (const { peer } of ends) peer.inbox.end();
});

test("a quiet peer is pinged, and lives as long as it answers", async () => {
  useFakeClock();
  const { peer } = await calling({ silenceTimeoutMs: 400 });
  for (let round = 0; round < 5; round++) {
    await vi.advanceTimersByTimeAsync(300);
    expect(await peer.say()).toEqual(["bootstrap 0"]);
    expect(await peer.say(returns(0, { which: "exception", exception: {} }))).toEqual(["finish 0"]);
  }
  expect(peer.error).toBeUndefined();
});

test.each([
  ["at once", (transport) => transport],
  ["with a promise", (transport) => ({ ...transport, send: async (chunk) => transport.send(chunk) })],
])("a silent peer is cut off, however much a transport takes %s", async (_, wrap) => {
  useFakeClock();
  const { peer, root } = await calling({ silenceTimeoutMs: 400 }, wrap);
  for (let time = 0; time < 500; time += 50) {
    expect(peer.error).toBeUndefined();
    root.note();
    await tick();
    await vi.advanceTimersByTimeAsync(50);
  }
  expect(peer.error.message).toContain("was silent for longer than limits.silenceTimeoutMs (400)");
  expect(vi.getTimerCount()).toBe(0);
});

test("a peer that reads slowly is not silent", async () => {
  useFakeClock();
  const slow = (transport) => ({
    ...transport,
    send: (chunk) =>
      transport.send(chunk) ?? (chunk.length > 1000 ? new Promise((done) => setTimeout(done, 250)) : undefined),
  });
  const { peer, root } = await calling({ silenceTimeoutMs: 400 }, slow);
  root.carry(blob(8 << 20));
  await tick();
  await vi.advanceTimersByTimeAsync(1900);
  expect(peer.error).toBeUndefined();
  peer.inbox.end();
});

test("a peer that never reads gets replies up to maxBufferedBytes, and is then cut off", async () => {
  useFakeClock();
  const carry = vi.fn(() => blob(10_000));
  const { peer } = await serving({ maxBufferedBytes: 100_000, silenceTimeoutMs: 60_000 }, { carry });
  peer.stopReading();
  await peer.say(...times(1000, (id) => call(id, 0, "carry", {})));
  await vi.advanceTimersByTimeAsync(75_000);
  expect(carry).toHaveBeenCalledTimes(10);
  expect(peer.error.message).toContain("read nothing");
});

const KILOBYTES = { maxBufferedBytes: 10_000, silenceTimeoutMs: Infinity };

test("a fast peer waits for running calls, and none of its calls is lost", async () => {
  const { peer, server } = await serving(KILOBYTES);
  await peer.say(...times(100, (id) => call(id, 0, "hang")));
  expect(server.hung).toHaveLength(9);
  const heard = [];
  for (const { resolve } of server.hung) heard.push(...(await peer.say(...(resolve() ?? []))));
  expect(heard).toEqual(times(100, (id) => `return ${id} results noFinish`));
});

test.each([
  ["want no Return", (id) => [call(2 ** 31 + id, 0, "carry", {}, { onlyPromisePipeline: true })]],
  [
    "are finished but kept by a pipeline",
    (id) => (id > 1 ? [call(id, [id - 1, 0], "echo"), finish(id - 1)] : [call(1, 0, "carry", {})]),
  ],
])("calls that %s count as load", async (_, messages) => {
  useFakeClock();
  const { peer, server } = await serving(KILOBYTES, hangingCarry);
  await peer.say(...times(100, messages).flat(), call(200, 0, "note", {}));
  expect(server.tags).toEqual([]);
  peer.connection.close();
});

/** A few words on the wire, which read as 1,000 objects. */
const bulky = (id, to) => call(id, to, "carry", { value: AnyPointer.from(listOf(noResults), times(1000, Object)) });
const BULKY_PARAMS = structOf(0, 1, (reader) => reader.list(0, Held), undefined);

/** A server of `carry` that reads its params so, and never returns. */
function decodingServer() {
  const started = vi.fn(hangingCarry.carry);
  const capability = serveMethods([{ ...Probe.methods.carry, params: BULKY_PARAMS }], { carry: started });
  return { started, cap: new Probe(capability) };
}

test("what a call's params decode to counts as load, however small its frame", async () => {
  const { started, cap } = decodingServer();
  const { peer } = await serving(KILOBYTES, { child: () => ({ cap }) });
  await peer.say(call(1, 0, "child", {}), ...times(5, (id) => bulky(id + 1, 1)));
  expect(started).toHaveBeenCalledTimes(1);
  peer.connection.close();
});

test("calls that have waited for a promise are refused once their decoded params fill all the room", async () => {
  const { started, cap } = decodingServer();
  const { peer, server } = await serving(KILOBYTES);
  await peer.say(call(1, 0, "hang"), ...times(7, (id) => bulky(id + 1, [1, 0])));
  server.hung[0].resolve({ cap });
  expect(await peer.say()).toContain("return 8 exception overloaded");
  expect(started.mock.calls.length).toBeLessThan(5);
  expect(started).toHaveBeenCalled();
  peer.connection.close();
});

test("calls that wait for a later call are not deadlocked by the pause", async () => {
  useFakeClock();
  const { peer, server } = await serving(KILOBYTES, { note: () => void server.hung.map(({ resolve }) => resolve()) });
  await peer.say(...times(30, (id) => call(id, 0, "hang")), call(31, 0, "note", {}));
  await vi.advanceTimersByTimeAsync(12_000);
  expect(await peer.say()).toEqual([31, ...times(30, Number)].map((id) => `return ${id} results noFinish`));
});

test("at the end of its stretch the pause gives way to refusals, so that Finish is still read", async () => {
  useFakeClock();
  const { peer } = await serving(KILOBYTES, hangingCarry);
  await peer.say(...times(200, (id) => call(id, 0, "carry", {})), ...times(200, finish));
  await vi.advanceTimersByTimeAsync(80_000);
  const heard = await peer.say();
  expect(heard.filter((line) => line.endsWith("canceled")).length).toBeLessThan(160);
  expect(heard).toContain("return 200 exception overloaded");
  expect(await peer.say(call(1, 0, "note", {}))).toEqual(["return 1 results noFinish"]);
});

test("calls that wait on callbacks are not deadlocked by the pause, though other traffic keeps leaving", async () => {
  useFakeClock();
  const [near, far] = transportPair();
  let ticker = null;
  const service = probe({
    async hang({ cap }) {
      ticker ??= cap.dup();
      await cap.note();
    },
  });
  const callback = probe();
  const ends = [new Connection(near), new Connection(far, { bootstrap: service.client, limits: KILOBYTES })];
  atEnd(() => ends[0].close());
  const root = ends[0].bootstrap(Probe);
  let returned = 0;
  times(60, () => root.hang({ cap: callback.client }).then(() => returned++));
  for (let time = 0; time < 2000; time += 10) {
    await tick();
    ticker.note();
    await vi.advanceTimersByTimeAsync(10);
  }
  expect(returned).toBe(60);
  drop(root, ticker, callback.client, service.client);
  await tick();
  await tick();
  expect(ends.map((end) => end.stats())).toEqual([NO_ENTRIES, NO_ENTRIES]);
});
