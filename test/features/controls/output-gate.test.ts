import { OutputGate, RpcTarget, WorkerEntrypoint, withCallOptions } from "capnp-jsrpc";
import { expect, test, vi } from "vitest";
import { eventually } from "../../support/eventually.js";
import { deferred, failure, linked, settle } from "../../support/link.js";

function gated(options?) {
  const gate = new OutputGate(options);
  const writes = [];
  const state = { count: 0 };
  const disposed = vi.fn();
  class Receipt extends RpcTarget {
    [Symbol.dispose] = disposed;
  }
  class Api extends WorkerEntrypoint {
    write(notify) {
      state.count++;
      gate.hold(writes[writes.push(deferred()) - 1].promise, `row ${state.count}`);
      notify?.("written");
      return state;
    }
    read() {
      return state.count;
    }
    receipt() {
      return new Receipt();
    }
    fail() {
      throw new Error(`saw ${state.count}`);
    }
  }
  return { gate, writes, state, disposed, ...linked(Api, {}, { interceptors: gate.interceptors }) };
}

test("results, errors and callbacks wait, in order, for what was held before them and for nothing later", async () => {
  const { api, writes, gate } = gated();
  const out = [];
  const note = (value) => void out.push(value.message ?? value.count ?? value);
  const calls = [api.write(note), api.read(), api.fail(), api.write()].map((call) => call.then(note, note));
  await eventually(() => expect(writes).toHaveLength(2));
  const synced = vi.fn();
  gate.sync().then(synced);
  await settle();
  expect(out).toEqual([]);
  writes[0].resolve();
  await eventually(() => expect(out).toEqual(["written", 1, 1, "saw 1"]));
  expect(synced).not.toHaveBeenCalled();
  writes[1].resolve();
  await Promise.all(calls);
  expect([out.at(-1), synced.mock.calls.length, await api.read()]).toEqual([2, 1, 2]);
});

test("after a failed write nothing gets out, then or later", async () => {
  const { api, writes, gate, state, disposed } = gated();
  const notify = vi.fn();
  const calls = [api.write(notify), api.receipt(), api.fail()].map(failure);
  await eventually(() => expect(writes).toHaveLength(1));
  writes[0].reject(new Error("disk full"));
  const errors = [...(await Promise.all(calls)), await failure(api.write()), await failure(gate.sync())];
  expect(errors.map(({ message }) => message)).toEqual(Array(5).fill("disk full"));
  expect([notify.mock.calls, state.count, disposed.mock.calls.length]).toEqual([[], 1, 1]);
});

test("the gate's timeout names the label to onWarning, and not to the caller", async () => {
  const { api, warnings } = gated({ timeoutMs: 5 });
  const error = await failure(api.write());
  expect([error.name, `${error.message}${error.stack}`.includes("row 1")]).toEqual(["TimeoutError", false]);
  expect(warnings.splice(0)).toEqual([expect.stringContaining('"row 1"')]);
});

test("so does a caller's, which leaves the gate whole", async () => {
  const onWarning = vi.fn();
  const { api, writes } = gated({ onWarning });
  expect((await failure(withCallOptions(api, { timeoutMs: 5 }).write())).message).not.toContain("row 1");
  await eventually(() => expect(onWarning.mock.calls[0][0].message).toContain('"row 1"'));
  writes[0].resolve();
  expect(await api.read()).toBe(1);
});

test("a call that is made just as the gate opens does not overtake one that waited", async () => {
  const gate = new OutputGate();
  const log = [];
  const note = (value) => log.push(value);
  const [first, second] = [0, 1].map(() => linked({ note }, { interceptors: gate.interceptors }, {}).api);
  for (let turns = 0; turns < 12; turns++) {
    const write = deferred();
    gate.hold(write.promise);
    const waited = first.note(1);
    write.resolve();
    for (let turn = 0; turn < turns; turn++) await undefined;
    await Promise.all([waited, second.note(2)]);
    expect(log.splice(0)).toEqual([1, 2]);
  }
});

test("hold() refuses what is not a promise", () => {
  expect(() => new OutputGate().hold(async () => {})).toThrow("takes a promise");
});

test("a query that runs each time it is awaited runs once, though what hold() gives is awaited too", async () => {
  let runs = 0;
  // biome-ignore lint/suspicious/noThenProperty: the queries of Drizzle and Knex are such objects.
  const query = { then: (resolve) => resolve(++runs) };
  expect(await new OutputGate().hold(query)).toBe(1);
  expect(runs).toBe(1);
});

test("a next() that is canceled at the gate does not end the wait of a later one", async () => {
  const gate = new OutputGate({ onWarning() {} });
  const [write, second] = [deferred(), deferred()];
  async function* items() {
    gate.hold(write.promise);
    yield 1;
    yield await second.promise;
  }
  using stub = await linked({ items }, {}, { interceptors: gate.interceptors }).api.items();
  const controller = new AbortController();
  const canceled = failure(withCallOptions(stub, { signal: controller.signal }).next());
  const later = stub.next();
  await settle();
  controller.abort("gone");
  expect(await canceled).toBe("gone");
  await settle();
  write.resolve();
  second.resolve(2);
  expect(await later).toEqual({ done: false, value: 2 });
});
