import { expect, test } from "vitest";
import { drop, failure, probe } from "./probe.js";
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
  unimplemented,
  yourAnswer,
  yours,
} from "./scripted-peer.js";

const HIGH = 2 ** 31;
const TAIL = { sendResultsTo: { which: "yourself" } };
const NO_FINISH = { noFinishNeeded: true };
const takeFrom = (id, other) => returns(id, { which: "takeFromOtherQuestion", takeFromOtherQuestion: other });

/** The capability in the results of one call, which is then over. */
async function obtain(peer, root, descriptor, params = {}) {
  const pending = root.echo(params);
  await peer.say(results(0, [descriptor]));
  const cap = (await pending).cap.dup();
  drop(pending);
  await peer.say();
  return cap;
}

test("a chain of calls leaves in one write, before any Return", async () => {
  const { peer, root } = await calling();
  const before = peer.writes.length;
  const first = root.child();
  await null;
  const second = first.pipeline.cap.echo({ cap: first.pipeline.other });
  expect(await peer.say()).toEqual([
    "call 0 importedCap(0) child",
    "call 1 promisedAnswer(0,0) echo receiverAnswer(0,1)",
  ]);
  expect(peer.writes.length - before).toBe(1);
  await peer.say(results(0, [hosted(1)]), results(1));
  drop(first, second);
  expect(await peer.say()).toEqual(["release 1 x1"]);
});

test("an id is reused only after both its Finish and its Return", async () => {
  const { peer, root } = await calling();
  drop(root.hang());
  root.note();
  expect(await peer.say()).toEqual(["call 0 importedCap(0) hang", "finish 0 releasing", "call 1 importedCap(0) note"]);
  expect(await peer.say(results(1, [], NO_FINISH), returns(0, { which: "canceled" }))).toEqual([]);
  root.note();
  expect(await peer.say(results(0))).toEqual(["call 0 importedCap(0) note", "finish 0"]);
});

test("results that cross a Finish are not imported or released again, and nor is their promise's Resolve lost", async () => {
  const { peer, root } = await calling();
  drop(root.child());
  await peer.say();
  expect(await peer.say(results(0, [hosted(1), promise(2)]), resolve(2, hosted(3)))).toEqual(["release 3 x1"]);
});

test("releaseParamCaps releases the params, after the results have named them", async () => {
  const { peer, root } = await calling();
  const { client, server } = probe();
  const pending = root.echo({ cap: client });
  drop(client);
  await peer.say(results(0, [yours(0)], { releaseParamCaps: true }));
  await (await pending).cap.note({ tag: 1 });
  expect(server).toMatchObject({ tags: [1], disposals: 0 });
  drop(pending);
});

test("an exception arrives with its type, and breaks the pipeline", async () => {
  const { peer, root } = await calling();
  const pending = root.child();
  const { cap } = pending.pipeline;
  await peer.say(returns(0, { which: "exception", exception: { reason: "busy", type: "overloaded" } }));
  expect(await failure(pending)).toMatchObject({ type: "overloaded", message: "busy", remote: true });
  await expect(cap.note()).rejects.toThrow("busy");
  drop(pending);
});

test("onlyPromisePipeline takes a high id, and bears with a peer that returns anyway", async () => {
  const { peer, root } = await calling();
  const [early, late] = [1, 2].map(() => root.child({}, { onlyPromisePipeline: true }));
  drop(early);
  expect(await peer.say()).toEqual([
    `call ${HIGH} importedCap(0) child`,
    `call ${HIGH + 1} importedCap(0) child`,
    `finish ${HIGH} releasing`,
  ]);
  expect(await peer.say(results(HIGH, [hosted(1)]), results(HIGH + 1, [hosted(2)]))).toEqual([`finish ${HIGH + 1}`]);
  drop(late);
  expect(await peer.say()).toEqual(["release 2 x1"]);
});

test("a call that the peer does not implement fails, and its params are released", async () => {
  const { peer, root } = await calling();
  const { client } = probe();
  const pending = root.echo({ cap: client });
  drop(client);
  await peer.say();
  expect(await peer.say(unimplemented(peer.last[0]))).toEqual([]);
  expect((await failure(pending)).type).toBe("unimplemented");
});

test("a Return that leads back here holds new calls until the earlier ones have come round", async () => {
  const { peer, root } = await calling();
  const { client, server } = probe();
  const pending = root.echo({ cap: client });
  pending.pipeline.cap.note({ tag: 1 });
  await peer.say();
  expect(await peer.say(results(0, [yours(0)]))).toEqual([
    "disembargo promisedAnswer(0,0) senderLoopback(0)",
    "finish 0",
  ]);
  pending.pipeline.cap.note({ tag: 2 });
  (await pending).cap.note({ tag: 3 });
  await peer.say(call(0, 0, "note", { tag: 1 }));
  expect(server.tags).toEqual([1]);
  await peer.say(disembargo(0, "receiverLoopback", 0), results(1), release(0));
  expect(server.tags).toEqual([1, 2, 3]);
  drop(pending, client);
});

test("a promise that was passed in params is embargoed too, since the peer may have called it", async () => {
  const { peer, root } = await calling();
  const { client } = probe();
  const pending = root.echo({ cap: client });
  root.echo({ cap: pending.pipeline.cap });
  await peer.say();
  expect(await peer.say(results(0, [yours(0)]))).toContain("disembargo promisedAnswer(0,0) senderLoopback(0)");
  await peer.say(disembargo(0, "receiverLoopback", 0), results(1), release(0));
  drop(pending, client);
});

test("there is no embargo when nothing was pipelined", async () => {
  const { peer, root } = await calling();
  const { client } = probe();
  const pending = root.echo({ cap: client });
  const { cap } = pending.pipeline;
  await peer.say();
  expect(await peer.say(results(0, [yours(0)]), release(0))).toEqual(["finish 0"]);
  expect((await cap.note({ tag: 1 })).tags).toEqual([1]);
  drop(pending, client);
});

test("a null pointer gets no Disembargo, though another capability in the results is null and ours", async () => {
  const { peer, root } = await calling();
  const pending = root.child();
  pending.pipeline.other.note();
  await peer.say();
  expect(await peer.say(results(0, [yourAnswer(7, 0)]), results(1, [], NO_FINISH))).toEqual(["finish 0"]);
  drop(pending);
});

test("the peer's own object gets no Disembargo, though the results also name it by way of us", async () => {
  const { peer, root } = await calling();
  const { client, server } = probe();
  const lending = root.hang({ cap: client });
  await peer.say(call(0, 0, "hang", [hosted(9)]));
  server.hung[0].resolve(server.hung[0].params);
  const pending = root.child();
  pending.pipeline.cap.note();
  await peer.say();
  expect(await peer.say(results(1, [hosted(9), yourAnswer(0, 0)]), results(2, [], NO_FINISH))).toEqual(["finish 1"]);
  await peer.say(finish(0), results(0), release(0));
  drop(pending, lending, client);
});

test("an embargo passes along a chain of promises", async () => {
  const { peer, root } = await calling();
  const { client, server } = probe();
  const cap = await obtain(peer, root, promise(1), { cap: client });
  cap.note({ tag: 1 });
  expect(await peer.say(resolve(1, promise(2)))).toEqual(["call 0 importedCap(1) note", "release 1 x1"]);
  expect(await peer.say(resolve(2, yours(0)))).toEqual(["disembargo importedCap(2) senderLoopback(0)", "release 2 x1"]);
  cap.note({ tag: 2 });
  await peer.say(call(0, 0, "note", { tag: 1 }), disembargo(0, "receiverLoopback", 0), results(0), release(0));
  expect(server.tags).toEqual([1, 2]);
  drop(cap, client);
});

test("after an embargo, calls keep to the route of those that came round, though a shorter one is known", async () => {
  const { peer, root } = await calling();
  const { client, server } = probe();
  const cap = await obtain(peer, root, promise(1), { cap: client });
  cap.note({ tag: 1 });
  await peer.say(call(0, 0, "hang", [promise(2)]), resolve(1, yourAnswer(0, 0)));
  server.hung[0].resolve(server.hung[0].params);
  await peer.say();
  await peer.say(resolve(2, yours(0)), call(1, [0, 0], "note", { tag: 1 }), disembargo([0, 0], "receiverLoopback", 0));
  cap.note({ tag: 2 });
  expect(await peer.say(disembargo(0, "receiverLoopback", 1))).toEqual(["call 2 importedCap(2) note"]);
  expect(server.tags).toEqual([]);
  await peer.say(results(0), results(1), results(2), finish(0), release(0));
  drop(cap, client);
});

test("a break during an embargo fails the held calls rather than run them out of order", async () => {
  const { peer, root } = await calling();
  const { client, server } = probe();
  const pending = root.echo({ cap: client });
  const lost = pending.pipeline.cap.note({ tag: 1 });
  await peer.say(results(0, [yours(0)]));
  const held = pending.pipeline.cap.note({ tag: 2 });
  peer.inbox.end();
  for (const broken of [lost, held]) expect((await failure(broken)).type).toBe("disconnected");
  expect(server.tags).toEqual([]);
  drop(pending, client);
});

test("the peer's own promise goes back in params as one of ours, which follows it", async () => {
  const { peer, root } = await calling();
  const cap = await obtain(peer, root, promise(1));
  const pending = root.echo({ cap });
  expect(await peer.say()).toEqual(["call 0 importedCap(0) echo senderPromise(0)"]);
  expect(await peer.say(resolve(1, hosted(2)))).toEqual(["resolve 0 receiverHosted(2)", "release 1 x1"]);
  await peer.say(results(0), release(0));
  drop(pending, cap);
});

test("a promise can break", async () => {
  const { peer, root } = await calling();
  const cap = await obtain(peer, root, promise(1));
  const broken = { which: "resolve", resolve: { promiseId: 1, which: "exception", exception: { reason: "gone" } } };
  expect(await peer.say(broken)).toEqual(["release 1 x1"]);
  await expect(cap.note()).rejects.toThrow("gone");
  drop(cap);
});

test.each([
  ["itself", [resolve(1, promise(1))]],
  ["a promise that resolves to it", [resolve(1, promise(2)), resolve(2, promise(2))]],
])("a promise that resolves to %s breaks", async (_, messages) => {
  const { peer, root } = await calling();
  const cap = await obtain(peer, root, promise(1));
  await peer.say(...messages);
  await expect(cap.note()).rejects.toThrow("resolved to itself");
  drop(cap);
});

test("a promise that resolves to an answer of ours that resolved to it breaks, and calls do not circle", async () => {
  const { peer, root } = await calling();
  const { client } = probe();
  const cap = await obtain(peer, root, promise(1), { cap: client });
  await peer.say(call(0, 0, "echo", [promise(1)]));
  expect(await peer.say(resolve(1, yourAnswer(0, 0)), call(1, [0, 0], "note", {}))).toEqual([
    "return 1 exception failed",
  ]);
  await expect(cap.note()).rejects.toThrow("resolved to itself");
  await peer.say(finish(0), finish(1), release(0));
  drop(cap, client);
});

test("an endless chain of resolutions breaks instead of piling up", async () => {
  const { peer, root } = await calling();
  const cap = await obtain(peer, root, promise(1));
  await peer.sayAll(Array.from({ length: 20_000 }, (_, index) => resolve(index + 1, promise(index + 2))));
  await expect(cap.note()).rejects.toThrow("led through over 4096");
  drop(cap);
});

test.each(["before", "after"])(
  "a tail call back to us gives its results, which are ready %s the Return",
  async (when) => {
    const { peer, root } = await calling();
    const { client, server } = probe();
    const child = probe();
    const pending = root.relay({ cap: client });
    pending.pipeline.cap.note({ tag: 1 });
    await peer.say(call(0, 0, "hang", [], TAIL));
    const heard = [];
    if (when === "after") heard.push(...(await peer.say(takeFrom(0, 0))));
    server.hung[0].resolve({ cap: child.client });
    heard.push(...(await peer.say()));
    if (when === "before") heard.push(...(await peer.say(takeFrom(0, 0))));
    expect(heard).toEqual([
      "return 0 resultsSentElsewhere",
      "disembargo promisedAnswer(0,0) senderLoopback(0)",
      "finish 0",
    ]);
    (await pending).cap.note({ tag: 2 });
    await peer.say(call(1, [0, 0], "note", { tag: 1 }), disembargo([0, 0], "receiverLoopback", 0));
    expect(child.server.tags).toEqual([1, 2]);
    await peer.say(results(1), finish(0), release(0));
    drop(pending, client);
  },
);

test("a tail call back to us outlives the peer's Finish, and is canceled with the question", async () => {
  const { peer, root } = await calling();
  const { client, server } = probe();
  const pending = root.relay({ cap: client });
  await peer.say(call(0, 0, "hang", [], TAIL), takeFrom(0, 0), finish(0), release(0));
  const { signal } = server.hung[0].context;
  expect(signal.aborted).toBe(false);
  drop(pending, client);
  expect(await peer.say()).toEqual(["finish 0"]);
  expect(signal.aborted).toBe(true);
  server.hung[0].resolve();
});

test("the results of a tail call can be taken only once", async () => {
  const { peer, root } = await calling();
  const { client } = probe();
  const calls = [root.relay({ cap: client }), root.relay()];
  expect((await peer.say(call(0, 0, "echo", [], TAIL), takeFrom(0, 0), takeFrom(1, 0))).at(-1)).toMatch(
    /^abort .*taken twice/,
  );
  drop(...calls, client);
});

test("Abort fails calls in flight and later ones with the peer's reason, and gets no reply", async () => {
  const { peer, root } = await calling();
  const pending = root.hang();
  await peer.say();
  expect(await peer.say({ which: "abort", abort: { reason: "bye" } }, bootstrap(0))).toEqual([]);
  for (const broken of [pending, root.note()]) {
    expect(await failure(broken)).toMatchObject({
      type: "disconnected",
      message: "The peer ended the connection: bye",
    });
  }
});
