import { openAsBlob } from "node:fs";
import { bind, RpcStub, RpcTarget, WorkerEntrypoint, withCallOptions } from "capnp-jsrpc";
import { expect, test, vi } from "vitest";
import { Random } from "../../../src/conformance/programs/random.js";
import { eventually } from "../../support/eventually.js";
import { deferred, expectEmpty, linked, settle } from "../../support/link.js";

const SEEDS = 200;
const ignore = () => {};

/** Makes each kind of thing that a value can give away, and counts how often each is ended. */
function things() {
  const ends = [];
  const counter = () => {
    const index = ends.push(0) - 1;
    return () => void ends[index]++;
  };
  const target = () => Object.assign(() => {}, { [Symbol.dispose]: counter() });
  const iterator = (ended = counter()) =>
    Object.create({ next: async () => ({ value: 1 }), return: ended, [Symbol.asyncIterator]: ignore });
  const stream = () => new ReadableStream({ start: (source) => source.enqueue(Uint8Array.of(1)), cancel: counter() });
  return { ends, target, iterator, stream, stub: () => new RpcStub(target()) };
}

function interceptorsFor(pause) {
  let refusals = 0;
  const refuse = () => Promise.reject(new Error("refused"));
  return {
    none: undefined,
    late: (next) => pause().then(next),
    lingering: (next) => next().finally(pause),
    retrying: (next) => next().catch(() => pause().then(next)),
    refusing: () => pause().then(refuse),
    refusingOnce: (next) => (refusals++ === 0 ? refuse() : next()),
    regretting: (next) => next().then(pause).then(refuse),
  };
}

async function runOne(random, file) {
  const pause = async () => {
    const step = random.pick([ignore, settle]);
    for (let left = random.pick(step === settle ? [1, 2] : [0, 1, 3, 6, 11]); left > 0; left--) await step();
  };
  const anInterceptor = () => {
    const chosen = random.pick(Object.values(interceptorsFor(pause)));
    return chosen ? [(call, next) => (call.path[0] === "swap" ? chosen(next) : next())] : [];
  };
  const made = things();
  const parcel = (...kinds) => ({ thing: made[random.pick(kinds)](), blob: random.pick([0, 0, 0, file]) });
  const answer = () => parcel("target", "stub", "iterator", "stream");
  const swap = random.pick([answer, () => pause().then(answer)]);
  const withSwap = (Base) =>
    class extends Base {
      swap() {
        return swap();
      }
      open() {
        return new (withSwap(RpcTarget))();
      }
    };
  const onWarning = vi.fn();
  using api = bind(withSwap(WorkerEntrypoint), {
    onWarning,
    interceptors: { outgoing: anInterceptor(), incoming: anInterceptor() },
    compatibilityFlags: [
      random.pick(["rpc_params_dup_stubs", "rpc_params_transfer_stubs"]),
      "rpc_dispose_cancels_call",
    ],
    autogates: { "rpc-use-external-pusher": random.pick([true, false]) },
  });
  {
    using opened = api.open();
    const remote = random.pick([api, opened, random.pick([true, false]) ? await opened : opened]);
    const controller = new AbortController();
    const given = parcel("target", "stub", "iterator");
    using _own = given.thing instanceof RpcStub ? given.thing : undefined;
    const call = withCallOptions(remote, { signal: controller.signal }).swap(given);
    const done = call.then((result) => {
      if (result.thing instanceof ReadableStream) void result.thing.cancel();
      result[Symbol.dispose]();
    }, ignore);
    await pause().then(random.pick([ignore, pause]));
    random.pick([ignore, () => controller.abort(), () => call[Symbol.dispose]()])();
    await done;
  }
  await expectEmpty(api);
  await eventually(() => expect(made.ends).not.toContain(0), { interval: 2 });
  return () => [made.ends.filter((count) => count !== 1), onWarning.mock.calls];
}

test("whatever a call and its result give away is ended once, whenever it is canceled, refused or retried", async () => {
  const file = await openAsBlob("LICENSE");
  const faults = [];
  for (let seed = 0; seed < SEEDS; seed++) {
    const named = (cause) => Promise.reject(new Error(`Seed ${seed} failed.`, { cause }));
    faults.push(await runOne(new Random(seed), file).catch(named));
  }
  await settle();
  for (const [seed, faultsOf] of faults.entries()) expect(faultsOf(), `seed ${seed}`).toEqual([[], []]);
});

test("a target is not disposed of under a method that an interceptor has stopped waiting for", async () => {
  const work = deferred();
  const disposed = vi.fn();
  const open = () => Object.assign(() => work.promise, { [Symbol.dispose]: disposed });
  const impatient = (call, next) => (call.path.length > 0 ? next() : Promise.race([next(), settle()]));
  const { api, server } = linked({ open }, {}, { interceptors: { incoming: [impatient] } });
  {
    using run = await api.open();
    await run();
  }
  await expectEmpty(api, server);
  await settle();
  expect(disposed).not.toHaveBeenCalled();
  work.resolve();
  await eventually(() => expect(disposed).toHaveBeenCalledOnce());
});
