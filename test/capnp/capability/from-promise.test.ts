import { expect, test } from "vitest";
import { clientFromPromise } from "../../../src/capnp.js";
import { drop, failure, Probe, probe, tick } from "../rpc/probe.js";
import { call, finish, release, serving } from "../rpc/scripted-peer.js";

function later() {
  const settle = {};
  const promise = new Promise((resolve, reject) => Object.assign(settle, { resolve, reject }));
  return { client: clientFromPromise(Probe, promise), ...settle };
}

test("calls made before and after the promise settles arrive in order", async () => {
  const { client, resolve } = later();
  client.note({ tag: 1 });
  resolve(probe().client);
  client.note({ tag: 2 });
  await tick();
  expect((await client.note({ tag: 3 })).tags).toEqual([1, 2, 3]);
  drop(client);
});

test("a client that comes after the last reference has gone is released", () => {
  const { client, resolve } = later();
  drop(client);
  resolve(probe().client);
});

test("a borrowed client is duplicated", async () => {
  const parent = probe();
  const pending = parent.client.child();
  const client = clientFromPromise(
    Probe,
    pending.then(({ cap }) => cap),
  );
  await tick();
  drop(pending, parent.client);
  expect((await client.note({ tag: 1 })).tags).toEqual([1]);
  drop(client);
});

test.each([
  ["rejects", ({ reject }) => reject(new Error("no such shelf")), "no such shelf"],
  ["gives a server", ({ resolve }) => resolve({ note() {} }), "wrap it with serve()"],
  ["gives nothing", ({ resolve }) => resolve(), "gave no client"],
  ["gives the client itself", ({ resolve, client }) => resolve(client.dup()), "resolved to itself"],
])("calls fail if the promise %s", async (_, settle, cause) => {
  const promised = later();
  const early = promised.client.note();
  settle(promised);
  for (const pending of [early, promised.client.note()]) expect((await failure(pending)).message).toContain(cause);
  drop(promised.client);
});

test("it is sent as a promise, and resolved when the client comes", async () => {
  const { client, resolve } = later();
  const { peer } = await serving({}, { child: () => ({ cap: client }) });
  expect(await peer.say(call(1, 0, "child", {}))).toEqual(["return 1 results senderPromise(1)"]);
  resolve(probe().client);
  expect(await peer.say()).toEqual(["resolve 1 senderHosted(2)"]);
  await peer.say(finish(1), release(2));
});
