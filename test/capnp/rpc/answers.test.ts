import { expect, test } from "vitest";
import { RpcError } from "../../../src/capnp.js";
import { drop, probe } from "./probe.js";
import {
  bootstrap,
  call,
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

const HIGH = 2 ** 31;
const PIPELINE_ONLY = { onlyPromisePipeline: true };

test("an end without a bootstrap capability says so", async () => {
  const peer = new ScriptedPeer();
  expect(await peer.say(bootstrap(3), finish(3))).toEqual(["return 3 exception failed"]);
  expect(peer.last[0].return.exception.reason).toMatch(/no bootstrap/);
});

test("results without capabilities need no Finish, and one that crosses them is harmless", async () => {
  const { peer, server } = await serving();
  const noted = ["return 1 results noFinish"];
  expect(await peer.say(call(1, 0, "note", { tag: 1 }))).toEqual(noted);
  expect(await peer.say(call(1, 0, "note", { tag: 2 }))).toEqual(noted);
  expect(await peer.say(finish(1), call(1, 0, "note", { tag: 3 }))).toEqual(noted);
  expect(server.tags).toEqual([1, 2, 3]);
});

test("a call pipelined on forgotten results fails alone", async () => {
  const { peer } = await serving();
  const heard = await peer.say(call(1, 0, "note", {}), call(2, [1, 0], "note", {}), finish(2));
  expect(heard).toEqual(["return 1 results noFinish", "return 2 exception failed"]);
});

test("Finish releases the results' capabilities only if it says so", async () => {
  const { peer, server } = await serving();
  await peer.say(call(1, 0, "child", {}), call(2, 0, "child", {}), finish(1, true), finish(2, false));
  expect(server.children.map(({ disposals }) => disposals)).toEqual([1, 0]);
  await peer.say(release(2));
});

test("an exception keeps its type and details, and fails the calls pipelined on it", async () => {
  const details = [{ detailId: 7n, data: Uint8Array.of(1) }];
  const { peer, server } = await serving();
  await peer.say(call(1, 0, "hang"), call(2, [1, 0], "note", {}));
  server.hung[0].reject(new RpcError("overloaded", "busy", details));
  expect(await peer.say()).toEqual(["return 2 exception overloaded", "return 1 exception overloaded"]);
  expect(peer.last[1].return.exception).toMatchObject({ reason: "busy", details, trace: "" });
  expect(await peer.say(call(3, [1, 0], "note", {}), finish(1), finish(2), finish(3))).toEqual([
    "return 3 exception overloaded",
  ]);
});

test("a trace is sent if the server set it, but one peer's is not passed on to another", async () => {
  const note = () => Promise.reject(Object.assign(new RpcError("failed", "no"), { trace: "ours" }));
  const { peer } = await serving({}, { note });
  await peer.say(call(1, 0, "note", {}), call(2, 0, "relay", [hosted(4)]));
  expect(peer.last.find(({ which }) => which === "return").return.exception.trace).toBe("ours");
  await peer.say(returns(0, { which: "exception", exception: { reason: "no", trace: "theirs" } }));
  expect(peer.last.find(({ which }) => which === "return").return.exception).toMatchObject({ reason: "no", trace: "" });
  await peer.say(finish(1), finish(2));
});

test("an unknown method or interface is unimplemented", async () => {
  const { peer } = await serving();
  const calls = [call(1, 0, "echo", [], { methodId: 99 }), call(2, 0, "echo", [], { interfaceId: 1n })];
  expect(await peer.say(...calls, finish(1), finish(2))).toEqual([
    "return 1 exception unimplemented",
    "return 2 exception unimplemented",
  ]);
});

test("calls pipelined before, at and after the return arrive in order", async () => {
  const { peer, server } = await serving();
  const child = probe();
  await peer.say(call(1, 0, "hang"), call(2, [1, 0], "note", { tag: 1 }), call(3, [1, 0], "note", { tag: 2 }));
  server.hung[0].resolve({ cap: child.client });
  await peer.say(call(4, [1, 0], "note", { tag: 3 }));
  await peer.say(call(5, [1, 0], "note", { tag: 4 }), call(6, 1, "note", { tag: 5 }), finish(1));
  expect(child.server.tags).toEqual([1, 2, 3, 4, 5]);
});

test("setPipeline serves pipelined calls before the return", async () => {
  const { peer, server } = await serving();
  const child = probe();
  await peer.say(call(1, 0, "hang"), call(2, [1, 0], "note", {}));
  server.hung[0].context.setPipeline({ cap: child.client });
  drop(child.client);
  expect(await peer.say()).toEqual(["return 2 results noFinish"]);
  await peer.say(finish(1));
  server.hung[0].resolve();
});

test("Finish cancels a running call and drops its late results, but leaves it its params until it has ended", async () => {
  const { peer, server } = await serving();
  await peer.say(call(1, 0, "hang", [hosted(5)]));
  const { signal } = server.hung[0].context;
  expect(await peer.say(finish(1))).toEqual(["return 1 canceled"]);
  expect(signal.aborted).toBe(true);
  server.hung[0].params.cap.note();
  expect(await peer.say()).toEqual(["call 0 importedCap(5) note"]);
  server.hung[0].resolve({ cap: probe().client });
  expect(await peer.say(results(0))).toEqual(["finish 0", "release 5 x1"]);
});

test("a method that goes on using the params that it released reaches nothing, though the id is reused", async () => {
  const { peer, server } = await serving();
  await peer.say(call(1, 0, "hang", [hosted(5)]), finish(1));
  server.hung[0].context.releaseParams();
  await peer.say(call(1, 0, "hang", [hosted(5)]));
  const stale = server.hung[0].params.cap;
  await expect(stale.note()).rejects.toThrow(/borrowed from a call that is over/);
  drop(stale.dup(), stale);
  expect(await peer.say()).toEqual([]);
  await peer.say(finish(1));
  for (const { resolve } of server.hung) resolve();
  expect(await peer.say()).toEqual(["release 5 x1"]);
});

test("a finished call runs on for the calls pipelined on it, while its id is reused", async () => {
  const { peer, server } = await serving();
  const child = probe();
  await peer.say(call(1, 0, "hang"), call(2, [1, 0], "note", { tag: 9 }), finish(1), call(1, 0, "hang"));
  server.hung[0].resolve({ cap: child.client });
  expect(await peer.say()).toEqual(["return 2 results noFinish"]);
  expect(child.server.tags).toEqual([9]);
  server.hung[1].resolve();
  expect(await peer.say()).toEqual(["return 1 results noFinish"]);
});

test("onlyPromisePipeline gets no Return, and its results last until the Finish", async () => {
  const { peer, server } = await serving();
  expect(await peer.say(call(HIGH, 0, "child", {}, PIPELINE_ONLY), call(1, [HIGH, 0], "note", {}))).toEqual([
    "return 1 results noFinish",
  ]);
  expect(server.children[0].disposals).toBe(0);
  expect(await peer.say(finish(HIGH))).toEqual([]);
});

test("one capability named many times is one export or import, with a count", async () => {
  const { peer } = await serving();
  expect(await peer.say(call(1, 0, "echo", [yours(0), yours(0)]), finish(1, false), release(0, 2))).toEqual([
    "return 1 results senderHosted(0) senderHosted(0)",
  ]);
  const heard = await peer.say(call(1, 0, "echo", [hosted(4), hosted(4)]), finish(1));
  expect(heard).toEqual(["return 1 results receiverHosted(4) receiverHosted(4)", "release 4 x2"]);
});

test("a third party's capability is used through its vine", async () => {
  const { peer } = await serving();
  const third = { which: "thirdPartyHosted", thirdPartyHosted: { vineId: 6 } };
  expect(await peer.say(call(1, 0, "echo", [third]), finish(1))).toEqual([
    "return 1 results receiverHosted(6)",
    "release 6 x1",
  ]);
});

test("a promise in results is resolved once, to a capability or an exception", async () => {
  const { peer, server } = await serving();
  const heard = await peer.say(
    call(1, 0, "hang"),
    call(2, 0, "hang"),
    call(3, 0, "echo", [yourAnswer(1, 0), yourAnswer(2, 0)]),
  );
  expect(heard).toEqual(["return 3 results senderPromise(1) senderPromise(2)"]);
  server.hung[0].resolve({ cap: probe().client });
  server.hung[1].reject(new Error("no"));
  expect(await peer.say()).toEqual([
    "resolve 1 senderHosted(3)",
    "return 1 results senderHosted(3)",
    "resolve 2 no",
    "return 2 exception failed",
  ]);
  await peer.say(finish(1), finish(2), finish(3), release(3));
});

test("a promise that was released is not resolved, and an unimplemented Resolve releases what it named", async () => {
  const { peer, server } = await serving();
  await peer.say(
    call(1, 0, "hang"),
    call(2, 0, "echo", [yourAnswer(1, 0), yourAnswer(1, 1)]),
    finish(2, false),
    release(2),
  );
  server.hung[0].resolve({ cap: probe().client });
  expect(await peer.say()).toEqual(["resolve 1 senderHosted(2)", "return 1 results senderHosted(2)"]);
  await peer.say(unimplemented(resolve(1, hosted(2))), release(1), finish(1));
});

test("a Disembargo is echoed behind the calls that were sent back", async () => {
  const { peer } = await serving();
  const heard = await peer.say(
    call(1, 0, "echo", [hosted(4)]),
    call(2, [1, 0], "note", {}),
    disembargo([1, 0], "senderLoopback", 8),
    finish(1),
  );
  expect(heard).toEqual([
    "return 1 results receiverHosted(4)",
    "call 0 importedCap(4) note",
    "disembargo importedCap(4) receiverLoopback(8)",
    "release 4 x1",
  ]);
  expect(await peer.say(results(0))).toEqual(["return 2 results noFinish", "finish 0"]);
});

test("calls keep to the route that the peer was told of, though a shorter one is known (Tribble's race)", async () => {
  const { peer, server } = await serving();
  await peer.say(call(1, 0, "echo", [promise(4)]));
  expect(await peer.say(resolve(4, hosted(5)))).toEqual(["release 5 x1"]);
  expect(await peer.say(call(2, [1, 0], "note", {}), disembargo([1, 0], "senderLoopback", 0))).toEqual([
    "call 0 importedCap(4) note",
    "disembargo importedCap(4) receiverLoopback(0)",
  ]);
  await peer.say(results(0), finish(1));
  expect(server.tags).toEqual([]);
});

test("canceling a tail call cancels the call that it became", async () => {
  const { peer } = await serving();
  expect(await peer.say(call(1, 0, "relay", [hosted(4)]))).toEqual(["call 0 importedCap(4) echo"]);
  expect(await peer.say(call(2, [1, 0], "note", {}))).toEqual(["call 1 promisedAnswer(0,0) note"]);
  expect(await peer.say(finish(2), finish(1))).toEqual([
    "return 2 canceled",
    "finish 1 releasing",
    "return 1 canceled",
    "finish 0 releasing",
    "release 4 x1",
  ]);
  await peer.say(results(0), results(1));
});

test("a message of a higher level is sent back as unimplemented", async () => {
  const { peer } = await serving();
  const heard = await peer.say({ which: "provide" }, { which: 99 }, disembargo(0, "provide", 1));
  expect(heard).toEqual(["unimplemented provide", "unimplemented 99", "unimplemented disembargo"]);
});

test("a method may close its own connection", async () => {
  const { peer, server } = await serving({}, { echo: () => peer.connection.close() ?? { cap: probe().client } });
  expect(await peer.say(call(1, 0, "echo", [hosted(1)]), call(2, 0, "note", {}))).toEqual([]);
  expect(server.tags).toEqual([]);
});
