import { setTimeout as sleep } from "node:timers/promises";
import { onBroken } from "capnp-jsrpc";
import { connect } from "capnp-jsrpc/node";
import { afterAll, describe, test } from "vitest";
import { compatibilityDate, current, dualGateOn, sink } from "../support/releases.js";
import { startWorker } from "./support.js";

const workers = await Promise.all(
  [sink, dualGateOn, current].map(async ({ name, binary, autogates, knownFlags }) => {
    const compatibilityFlags = knownFlags.filter((flag) => flag === "rpc_params_dup_stubs");
    const options = { binary, autogates, compatibilityDate, compatibilityFlags, durableObjects: { ROOMS: "Room" } };
    return [name, await startWorker(new URL("resets.js", import.meta.url), options)];
  }),
);
afterAll(() => Promise.all(workers.map(([, worker]) => worker.stop())));

describe.concurrent.each(workers)("behind the stub of a Durable Object, on %s", (_, worker) => {
  test("an object sleeps once its callback is dismissed and its target is disposed of", async ({ expect }) => {
    using room = connect(`${worker.ws}/sleeps`);
    const born = await room.born();
    await room.listen(() => {});
    await room.dismiss();
    (await room.sit())[Symbol.dispose]();
    // An object sleeps after 10 s. A probe at the first poll, after 3 s, would keep it awake past this.
    await sleep(12_500);
    expect(await room.born()).not.toBe(born);
  });

  test("only the release of a kept callback costs a probe, and it breaks nothing", async ({ expect }) => {
    using room = connect(`${worker.ws}/probes`);
    const breaks = [];
    onBroken(room, (error) => breaks.push(error));
    for (let i = 0; i < 20; i++) await room.use(() => i);
    using _seat = await room.sit();
    await sleep(3500);
    await Promise.all([room.listen(() => {}), room.listen(() => {})]);
    await sleep(3500);
    expect(await room.probes()).toBe(0);
    await room.dismiss();
    await sleep(1000);
    expect([await room.probes(), breaks]).toEqual([1, []]);
    expect(worker.stderr()).not.toContain("probe");
  });

  test.for([
    ["whose callback is kept", (room) => room.listen(() => {})],
    ["that holds a target", (room) => room.sit()],
    ["that reads a stream", async (room) => void (await room.feed()).getReader().read().catch(String)],
  ])("a caller %s hears of a reset, and then reaches the new object", async ([name, subscribe], { expect }) => {
    using room = connect(`${worker.ws}/${name}`);
    using other = connect(`${worker.ws}/${name}`);
    const born = await other.born();
    using _held = await subscribe(room);
    const breaks = [];
    onBroken(room, (error) => breaks.push(error));
    await expect(other.reset()).rejects.toThrow();
    await expect.poll(() => breaks).toMatchObject([{ retryable: true, message: expect.stringContaining("broke") }]);
    expect(await room.born()).not.toBe(born);
  });
});
