import { expect, test } from "vitest";
import { encode } from "../../../src/capnp.js";
import { Message } from "../../../src/generated/rpc.js";
import { drop, failure, Probe, probe, tick } from "./probe.js";
import {
  bootstrap,
  call,
  calling,
  disembargo,
  finish,
  hosted,
  promise,
  release,
  resolve,
  results,
  returns,
  ScriptedPeer,
  serving,
  unimplemented,
  yourAnswer,
  yours,
} from "./scripted-peer.js";

const echo = (id, caps = [], more = {}) => call(id, 0, "echo", caps, more);
/** Makes us ask question 0. */
const relay = call(9, 0, "relay", [hosted(1)]);
const oddStep = { which: "promisedAnswer", promisedAnswer: { transform: [{ which: 7 }] } };

test.each([
  ["a call to an unknown export", [call(1, 7, "note", {})], "no export 7"],
  ["a call to a released export", [release(0), call(1, 0, "note", {})], "no export 0"],
  ["a call to a promise id in the millions", [call(1, 2 ** 32 - 1, "note", {})], "no export 4294967295"],
  ["a target of an unknown kind", [echo(1, [], { target: { which: 5 } })], "target is of an unknown kind"],
  ["a target with an unknown step", [echo(1, [], { target: oddStep })], "unknown step"],
  ["a capability of an unknown kind", [echo(1, [yours(0), { which: 9 }])], "unknown kind"],
  ["a call whose results go to a third party", [echo(1, [], { sendResultsTo: { which: 2 } })], "no home"],
  ["a question id in use", [echo(1, [yours(0)]), echo(1)], "id 1 is already in use"],
  ["a Bootstrap with an id in use", [echo(1, [yours(0)]), bootstrap(1)], "id 1 is already in use"],
  ["a Release of an unknown export", [release(7)], "no export 7"],
  ["a Release of more than was sent", [release(0, 2)], "more often than it was sent"],
  ["a Finish that releases what was released", [call(1, 0, "child", {}), release(1), finish(1)], "no export 1"],
  ["a Return for no question", [results(7)], "7 is not waiting"],
  ["a second Return", [relay, results(0), results(0)], "0 is not waiting"],
  ["a Return that cancels unasked", [relay, returns(0, { which: "canceled" })], '"canceled"'],
  ["a Return that sends results elsewhere", [relay, returns(0, { which: "resultsSentElsewhere" })], "Elsewhere"],
  [
    "a Return that takes from an ordinary call",
    [relay, returns(0, { which: "takeFromOtherQuestion", takeFromOtherQuestion: 9 })],
    "not that of a tail call",
  ],
  ["a Resolve of what is no promise", [echo(1, [hosted(4)]), resolve(4, hosted(5))], "not an unresolved promise"],
  ["a second Resolve", [echo(1, [promise(4)]), resolve(4, hosted(5)), resolve(4, hosted(6))], "not an unresolved"],
  ["a Resolve to nothing", [echo(1, [promise(4)]), resolve(4, undefined)], "names no capability"],
  ["a Resolve of an unknown kind", [{ which: "resolve", resolve: { which: 5 } }], "unknown kind"],
  ["a Disembargo that does not lead back", [disembargo(0, "senderLoopback", 0)], "does not lead back"],
  ["an echo of no Disembargo", [disembargo(0, "receiverLoopback", 3)], "no embargo 3"],
  ["an unimplemented Finish", [unimplemented(finish(0))], 'does not implement the message "finish"'],
  ["an unimplemented call that was never made", [unimplemented(echo(3))], "3 is not waiting"],
  ["an empty Return", [{ which: "return" }], "0 is not waiting"],
  ["an empty Resolve", [{ which: "resolve" }], "names no capability"],
  ["an empty Disembargo", [{ which: "disembargo" }], "does not lead back"],
  ["an empty Unimplemented", [{ which: "unimplemented" }], "does not implement"],
])("%s ends the connection with an Abort that says why", async (_, messages, cause) => {
  const { peer, server } = await serving();
  const last = (await peer.say(...messages, call(99, 0, "note", {}))).at(-1);
  expect(last).toMatch(/^abort The peer broke/);
  expect(last).toContain(cause);
  expect(peer.error.type).toBe("disconnected");
  expect(server.tags).toEqual([]);
});

test.each([
  ["a call without a target goes to export 0", [echo(1, [], { target: undefined })], "return 1 results"],
  ["and fails alone if there is none", [release(0), echo(1, [], { target: undefined })], "return 1 exception"],
  ["a call to no promised answer fails alone", [echo(1, [], { target: { which: "promisedAnswer" } })], "return 1 exc"],
  ["a call to an unknown export in params fails alone", [call(1, 0, "relay", [yours(7)])], "return 1 exception"],
  ["a Resolve to an unknown export breaks its promise", [echo(1, [promise(4)]), resolve(4, yours(7))], "return 1 res"],
  ["an empty call fails alone", [{ which: "call" }], "return 0 exception unimplemented"],
])("%s", async (_, messages, outcome) => {
  const { peer } = await serving();
  expect((await peer.say(...messages, finish(0), finish(1)))[0]).toContain(outcome);
  expect(peer.error).toBeUndefined();
  peer.inbox.end();
});

test("results that name an unknown export hold a broken client, and no embargo waits for it", async () => {
  const { peer, root } = await calling();
  const pending = root.child();
  const early = pending.pipeline.cap.note();
  await peer.say();
  expect(await peer.say(results(0, [yours(7)]), returns(1, { which: "exception" }))).toEqual(["finish 0", "finish 1"]);
  expect(await failure(early)).toMatchObject({ type: "failed", message: "", remote: true });
  expect((await failure((await pending).cap.note())).message).toContain("that it does not hold");
  drop(pending);
});

test("an Abort's details and trace reach the calls in flight, and its type is that of their cause", async () => {
  const { peer, root } = await calling();
  const pending = root.hang();
  const details = [{ detailId: 7n, data: Uint8Array.of(1) }];
  await peer.say({ abort: { type: "overloaded", reason: "full", trace: "at main", details } });
  const cause = { type: "overloaded", message: "full", remote: true };
  expect(await failure(pending)).toMatchObject({ type: "disconnected", details, trace: "at main", cause });
});

test("a call pipelined on itself or on no question reaches nothing", async () => {
  const { peer } = await serving();
  const heard = await peer.say(call(1, [1, 0], "note", {}), call(2, [7, 0], "note", {}), echo(3, [yourAnswer(3, 0)]));
  expect(heard).toEqual(["return 1 exception failed", "return 2 exception failed", "return 3 results none()"]);
  await peer.say(finish(1), finish(2), finish(3));
});

test("a call that is made to wait on its own results lets go of its params at the break", async () => {
  const { peer, server } = await serving();
  await peer.say(call(1, 0, "hang", [promise(4)]), call(2, [1, 0], "echo", [yours(0)]), resolve(4, yourAnswer(2, 0)));
  server.hung[0].resolve(server.hung[0].params);
  await peer.say();
  await peer.say(finish(1), finish(2), release(0));
  peer.inbox.end();
  await tick();
  expect(server.disposals).toBe(1);
});

test("ids mean nothing on another connection", async () => {
  const [first, second] = [await serving(), await serving()];
  await first.peer.say(call(1, 0, "child", {}));
  expect((await second.peer.say(call(2, [1, 0], "note", {}), call(3, 1, "note", {}))).at(-1)).toContain("no export 1");
  expect(first.server.children[0].tags).toEqual([]);
  await first.peer.say(finish(1));
});

const LONG = 20_000;
const chain = () => Array.from({ length: LONG }, (_, index) => call(index + 2, [index + 1, 0], "echo", [yours(0)]));
const finishes = () => Array.from({ length: LONG + 1 }, (_, index) => finish(index + 1));

test.each([
  ["fails", ({ reject }) => reject(new Error("no")), "exception failed"],
  ["succeeds", ({ resolve }) => resolve({ cap: probe().client }), "results senderHosted(0)"],
])("a chain of 20,000 pipelined calls whose first %s does not overflow the stack", async (_, settle, outcome) => {
  const { peer, server } = await serving();
  await peer.sayAll([call(1, 0, "hang"), ...chain()]);
  settle(server.hung[0]);
  expect(await peer.say()).toContain(`return ${LONG + 1} ${outcome}`);
  await peer.sayAll(finishes());
  expect(peer.error).toBeUndefined();
});

test("a chain of 20,000 pipelined calls can be passed on at once", async () => {
  const { peer, server } = await serving();
  await peer.sayAll([call(1, 0, "hang", [hosted(1)]), ...chain()]);
  server.hung[0].resolve(server.hung[0].params);
  expect(await peer.say()).toContain(`call ${LONG - 1} promisedAnswer(${LONG - 2},0) echo senderHosted(0)`);
  peer.inbox.end();
});

test.each([
  ["Finish", (peer) => peer.sayAll(finishes())],
  ["a break", (peer) => peer.inbox.end()],
])("a chain of 20,000 pipelined calls is canceled by %s to its root", async (_, cancel) => {
  const { peer, server } = await serving();
  await peer.sayAll([call(1, 0, "hang"), ...chain()]);
  const { signal } = server.hung[0].context;
  await cancel(peer);
  await tick();
  expect(signal.aborted).toBe(true);
  server.hung[0].resolve();
});

test("a stream that stops inside a frame is not a clean close", async () => {
  const { peer } = await serving();
  peer.inbox.push(encode(Message, bootstrap(1)).subarray(0, 20));
  peer.inbox.end();
  expect((await peer.connection.closed).message).toMatch(/cut short/);
});

const fault = new Error("the wire fell out");
const faults = {
  throws() {
    throw fault;
  },
  rejects: () => Promise.reject(fault),
};

for (const [how, fail] of Object.entries(faults)) {
  test.each(["send", "receive"])(`a transport whose %s ${how} ends the connection with that cause`, async (method) => {
    const peer = new ScriptedPeer({}, (transport) => ({ ...transport, [method]: fail }));
    const root = peer.connection.bootstrap(Probe);
    expect(await failure(root.note())).toMatchObject({ type: "disconnected", cause: fault });
    expect((await peer.connection.closed).cause).toBe(fault);
    drop(root);
  });

  test(`a transport whose close ${how} still lets the connection close`, async () => {
    const { peer, root } = await calling({}, (transport) => ({
      ...transport,
      close: () => transport.close() ?? fail(),
    }));
    const pending = root.hang();
    peer.connection.close();
    expect((await failure(pending)).type).toBe("disconnected");
    expect(await peer.say()).toEqual(["call 0 importedCap(0) hang"]);
  });
}
