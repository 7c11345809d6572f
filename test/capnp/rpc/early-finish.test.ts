import { expect, test } from "vitest";
import { probe } from "./probe.js";
import { call, finish, hosted, results, serving } from "./scripted-peer.js";

// `finish` is that of libcapnp before 1.0, which leaves requireEarlyCancellationWorkaround at its default of true.
const modernFinish = (questionId) => ({ finish: { questionId, requireEarlyCancellationWorkaround: false } });
const write = (id, to) => call(id, to, "write", { bytes: Uint8Array.of(id) });

/** A server whose writes each wait to be let through. */
async function gated() {
  const gates = [];
  const ends = await serving({}, { write: (_, { signal }) => new Promise((open) => gates.push({ open, signal })) });
  return { gates, ...ends };
}

test("writes that an old peer has finished still run, in order and to their end", async () => {
  const { peer, gates } = await gated();
  await peer.say(write(1, 0), write(2, 0), call(3, 0, "written", {}), finish(1), finish(2));
  gates[0].open();
  expect(await peer.say()).toEqual([]);
  gates[1].open();
  expect(await peer.say()).toEqual(["return 3 results noFinish"]);
  expect(gates.map(({ signal }) => signal.aborted)).toEqual([false, false]);
});

test("writes that a newer peer has finished are canceled, which fails the stream", async () => {
  const { peer, gates } = await gated();
  const heard = await peer.say(write(1, 0), write(2, 0), call(3, 0, "written", {}), modernFinish(2), modernFinish(1));
  expect(heard).toContain("return 3 exception disconnected");
  expect(gates.map(({ signal }) => signal.aborted)).toEqual([true]);
  await peer.say(finish(3));
});

test("an ordinary call that was finished behind a write is delivered, and then canceled", async () => {
  const { peer, server, gates } = await gated();
  await peer.say(write(1, 0), call(2, 0, "hang"), finish(1), finish(2));
  gates[0].open();
  await peer.say();
  expect(server.hung[0].context.signal.aborted).toBe(true);
  server.hung[0].resolve();
});

test.each([
  ["the call that will give the stream", [finish(2), finish(3)]],
  ["a later call on the stream", [call(4, [1, 0], "note", {}), finish(1), finish(2), finish(3)]],
  ["a later call that came after their Finish", [finish(2), finish(3), call(4, [1, 0], "note", {}), finish(1)]],
])("finished writes wait for a promised stream while the peer holds %s", async (_, messages) => {
  const { peer, server } = await serving();
  const sink = probe();
  await peer.say(call(1, 0, "hang"), write(2, [1, 0]), write(3, [1, 0]), ...messages);
  server.hung[0].resolve({ cap: sink.client });
  await peer.say();
  expect(sink.server.written()).toEqual({ count: 2, digest: 2 * 31 + 3 });
  await peer.say(finish(1));
});

test("finished calls alone do not keep running the call that they wait for", async () => {
  const { peer, server } = await serving();
  await peer.say(call(1, 0, "hang"), call(2, [1, 0], "echo", [hosted(4)]), finish(2));
  expect(await peer.say(finish(1))).toEqual(["return 1 canceled", "release 4 x1"]);
  expect(server.hung[0].context.signal.aborted).toBe(true);
  server.hung[0].resolve();
});

test.each([
  [true, finish],
  [false, modernFinish],
])("a relay passes on that the workaround is %s", async (expected, finishOf) => {
  const { peer } = await serving();
  await peer.say(call(1, 0, "echo", [hosted(4)]), write(2, [1, 0]), finishOf(2));
  expect(peer.last.at(-1).finish.requireEarlyCancellationWorkaround).toBe(expected);
  await peer.say(results(0), finish(1));
});

test("a break cancels the writes that were finished but have not run", async () => {
  const { peer, gates } = await gated();
  await peer.say(write(1, 0), write(2, 0), finish(1), finish(2));
  peer.inbox.end();
  await peer.say();
  expect(gates.map(({ signal }) => signal.aborted)).toEqual([true]);
});
