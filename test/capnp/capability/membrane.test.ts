import { expect, test, vi } from "vitest";
import { Membrane } from "../../../src/capnp/capability/membrane.js";
import { PromiseCapability } from "../../../src/capnp/capability/promise.js";
import { RpcError } from "../../../src/capnp.js";
import { drop, failure, Probe, probe, tick } from "../rpc/probe.js";

/** Takes over `client`, and gives it as seen from outside. */
function outside(membrane, client) {
  const wrapped = new Probe(membrane.wrap(client.$capability, true));
  drop(client);
  return wrapped;
}

test("a membrane is idle only when no call or capability reaches across", async () => {
  const onIdle = vi.fn();
  const root = outside(new Membrane(onIdle), probe().client);
  const pending = root.child();
  drop(root);
  const child = (await pending).cap.dup();
  drop(pending);
  await child.note();
  expect(onIdle).not.toHaveBeenCalled();
  drop(child);
  expect(onIdle).toHaveBeenCalledOnce();
});

test("a capability that crosses back is itself again, and its calls keep their order", async () => {
  const root = outside(new Membrane(() => {}), probe().client);
  const { client, server } = probe();
  const pending = root.echo({ cap: client });
  pending.pipeline.cap.note({ tag: 1 });
  const { cap } = await pending;
  await cap.note({ tag: 2 });
  expect(cap.$capability).toBe(client.$capability);
  expect(server.tags).toEqual([1, 2]);
  drop(pending, client, root);
});

test("revoking fails crossing calls, pipelines and wrappers, and releases what they held", async () => {
  const membrane = new Membrane(() => {});
  const { client, server } = probe();
  const root = outside(membrane, client);
  const pending = root.hang();
  const pipelined = pending.pipeline.cap.note();
  await tick();
  membrane.revoke(new RpcError("disconnected", "cut"));
  for (const call of [pending, pipelined, root.note()]) expect((await failure(call)).message).toBe("cut");
  server.hung[0].resolve();
  await tick();
  expect(server.disposals).toBe(1);
});

test.each([1, 3])(
  "a promise that resolves to itself through %i membranes breaks, with its queued calls",
  async (count) => {
    const promise = new PromiseCapability();
    const onIdle = vi.fn();
    let client = new Probe(promise.dup());
    for (let index = 0; index < count; index++) client = outside(new Membrane(onIdle), client);
    const queued = client.note();
    promise.resolve(client.$capability.dup());
    for (const call of [queued, client.note()]) expect((await failure(call)).message).toContain("resolved to itself");
    drop(client);
    promise.release();
    expect(onIdle).toHaveBeenCalledTimes(count);
  },
);

test("a call through 20,000 membranes fails, and releasing them does not overflow the stack", async () => {
  let { client } = probe();
  for (let index = 0; index < 20_000; index++) client = outside(new Membrane(() => {}), client);
  expect((await failure(client.note())).message).toContain("passed on more than 512 times");
  drop(client);
});

test("revoking cancels the newest call first, whichever have returned before", async () => {
  const membrane = new Membrane(() => {});
  const { client, server } = probe();
  const root = outside(membrane, client);
  const calls = [0, 1, 2, 3].map((tag) => root.hang({ tag }));
  await tick();
  const canceled = [];
  for (const { params, context } of server.hung) context.onCancel(() => canceled.push(params.tag));
  server.hung[0].resolve({});
  await calls[0];
  membrane.revoke(new RpcError("disconnected", "over"));
  await tick();
  expect(canceled).toEqual([3, 2, 1]);
  for (const { resolve } of server.hung) resolve({});
  drop(root, ...calls);
});
