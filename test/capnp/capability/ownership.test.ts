import { expect, test } from "vitest";
import { PromiseCapability } from "../../../src/capnp/capability/promise.js";
import { AnyPointer, Client, Connection, noResults } from "../../../src/capnp.js";
import { transportPair } from "../../../src/transport/pair.js";
import { drop, failure, Held, Probe, probe, tick } from "../rpc/probe.js";

test.each([
  ["results", async (pending) => (await pending).cap],
  ["a pipeline", (pending) => pending.pipeline.cap],
  ["a pipeline, seen as another interface,", (pending) => pending.pipeline.cap.$as(Client).$as(Probe)],
])("disposing of a client borrowed from %s does nothing", async (_, borrow) => {
  const { client, server } = probe();
  const pending = client.child();
  const borrowed = await borrow(pending);
  drop(borrowed, borrowed);
  expect((await borrowed.note({ tag: 1 })).tags).toEqual([1]);
  expect(server.children[0].disposals).toBe(0);
  drop(pending, client);
});

test("disposing of a client borrowed from params does nothing", async () => {
  const { client } = probe({ echo: ({ cap }) => drop(cap) });
  const lent = probe();
  await client.echo({ cap: lent.client });
  expect((await lent.client.note({ tag: 1 })).tags).toEqual([1]);
  expect(lent.server.disposals).toBe(0);
  drop(client, lent.client);
});

test("a duplicate of a borrowed client is owned, and outlives the call", async () => {
  const { client, server } = probe();
  const pending = client.child();
  const { cap } = await pending;
  const kept = cap.dup();
  drop(pending, client);
  await kept.note();
  expect(server.children[0].disposals).toBe(0);
  drop(kept);
  await expect(cap.note()).rejects.toThrow("call dup() on it first");
  await expect(cap.dup().note()).rejects.toThrow("call dup() on it first");
});

test("results take over an owned client, even one that they name twice", async () => {
  const given = probe();
  const { client } = probe({ child: () => ({ cap: given.client, other: given.client }) });
  const pending = client.child();
  const { other } = await pending;
  await expect(given.client.note()).rejects.toThrow("handed over in results");
  drop(given.client);
  expect((await other.note({ tag: 1 })).tags).toEqual([1]);
  drop(pending, client);
});

test("capabilities inside an AnyPointer are duplicated when borrowed, and handed over when owned", async () => {
  const inner = probe();
  const echoing = probe();
  const making = probe({ carry: () => ({ value: AnyPointer.from(Held, { cap: probe().client }) }) });
  for (const { client } of [echoing, making]) {
    const pending = client.carry({ value: AnyPointer.from(Held, { cap: inner.client }) });
    expect((await (await pending).value.as(Held).cap.note({ tag: 1 })).tags).toEqual([1]);
    drop(pending, client);
  }
  await tick();
  expect(inner.server.disposals).toBe(0);
  drop(inner.client);
});

test("a server is disposed of only after its running calls", async () => {
  const { client, server } = probe();
  const pending = client.hang();
  drop(client);
  await tick();
  expect(server.disposals).toBe(0);
  server.hung[0].resolve();
  await pending;
});

test("a method may return a thenable whose then returns nothing", async () => {
  // biome-ignore lint/suspicious/noThenProperty: that is the case under test.
  const { client } = probe({ note: () => ({ then: (resolve) => void resolve({ tags: [7] }) }) });
  expect((await client.note()).tags).toEqual([7]);
  drop(client);
});

test("a tail call that its method has disposed of fails instead of hanging", async () => {
  const { client } = probe({
    relay() {
      const pending = client.child();
      drop(pending);
      return pending;
    },
  });
  expect((await failure(client.relay())).message).toContain("a call that it had disposed of");
  drop(client);
});

test("canceling a tail call aborts the signals of both methods", async () => {
  const signals = [];
  const { client, server } = probe({ relay: (_, { signal }) => signals.push(signal) && client.hang() });
  const pending = client.relay();
  await tick();
  signals.push(server.hung[0].context.signal);
  drop(pending, client);
  await tick();
  expect(signals.map(({ aborted }) => aborted)).toEqual([true, true]);
  server.hung[0].resolve();
});

test("a chain of 20,000 tail calls returns", async () => {
  const { client } = probe({ echo: ({ tag }) => (tag > 0 ? client.echo({ tag: tag - 1 }) : { tag: 7 }) });
  expect((await client.echo({ tag: 20_000 })).tag).toBe(7);
  drop(client);
});

test.each([1, 3])("%i calls that are made to wait for each other's results fail", async (count) => {
  const promise = new PromiseCapability();
  const first = new Probe(promise);
  const calls = [first.echo({})];
  while (calls.length < count) calls.push(calls.at(-1).pipeline.cap.echo({}));
  promise.resolve(calls.at(-1).pipeline.cap.$capability.dup());
  for (const call of calls) await expect(Promise.resolve(call)).rejects.toThrow("a promise for its own results");
  drop(first, ...calls);
});

test.each([
  ["an async method", (inner) => async () => inner.child()],
  ["an async method that has waited", (inner) => async () => (await tick()) ?? inner.child()],
  ["a then callback", (inner) => () => tick().then(() => inner.child())],
  [
    "an async method that has awaited it",
    (inner) => async () => {
      const pending = inner.child();
      await pending;
      return pending;
    },
  ],
])("a call that is returned by %s is handed over", async (_, methodFor) => {
  const inner = probe();
  const { client } = probe({ child: methodFor(inner.client) });
  const calls = [client.child(), client.child()];
  for (const pending of calls) expect((await (await pending).cap.note({ tag: 1 })).tags).toEqual([1]);
  drop(...calls);
  await tick();
  expect(inner.server.children.map(({ disposals }) => disposals)).toEqual([1, 1]);
  drop(client, inner.client);
});

test("a call whose awaited results a method returns stays its owner's, however such methods interleave", async () => {
  const inner = probe();
  const kept = inner.client.child();
  const { client } = probe({
    async echo({ tag }) {
      for (let wait = 0; wait < tag; wait++) await undefined;
      return await kept;
    },
  });
  const calls = Array.from({ length: 12 }, (_, tag) => client.echo({ tag }));
  await Promise.all(calls);
  drop(...calls);
  expect((await kept.pipeline.cap.note({ tag: 1 })).tags).toEqual([1]);
  drop(kept, client, inner.client);
});

test("capabilities that a newer schema has added to plain results are released, awaited or not", async () => {
  const { client, server } = probe();
  const older = { ...Probe.methods.child, results: noResults, kind: "plain" };
  client.$call(older, {});
  await client.$call(older, {});
  await tick();
  expect(server.children.map(({ disposals }) => disposals)).toEqual([1, 1]);
  drop(client);
});

test.each(["before", "after"])("keepParams, called %s a cancellation, keeps every client in them", async (when) => {
  const { client, server } = probe();
  const lent = [probe(), probe()];
  const pending = client.hang({ cap: lent[0].client, other: lent[1].client });
  drop(lent[0].client, lent[1].client);
  await tick();
  const [{ params, context, resolve }] = server.hung;
  if (when === "after") drop(pending);
  const kept = context.keepParams();
  resolve();
  drop(pending, client);
  await tick();
  for (const held of [params.cap, params.other]) expect((await held.note({ tag: 1 })).tags).toEqual([1]);
  drop(kept, kept);
});

test("a borrowed client that has outlived its object is not revived as a connection's bootstrap", async () => {
  const [keeper, kept] = [probe(), probe()];
  const call = keeper.client.hang({ cap: kept.client });
  await tick();
  const [{ params, resolve }] = keeper.server.hung;
  resolve({});
  await call;
  drop(call, kept.client, keeper.client);
  await tick();
  new Connection(transportPair()[0], { bootstrap: params.cap }).close();
  await tick();
  expect(kept.server.disposals).toBe(1);
});
