import { RpcStub } from "cloudflare:workers";
import assert from "node:assert/strict";
import { dispose, failure, rejects, textOf, unreachable, until, when } from "../helpers.js";
import { Counter, Point } from "../service.js";

const duplicating = ({ caller }) => caller.duplicatesStubs;
const transferring = ({ caller }) => !caller.duplicatesStubs;

/** A local target that counts its disposals. */
function tracked(Type = Counter) {
  const record = { disposals: 0 };
  record.target = new Type(() => record.disposals++);
  return record;
}

/** The round trip gives a second, wrong disposal the time to happen. */
async function disposedOnce(svc, record) {
  await until(() => record.disposals > 0, "the target is disposed");
  await svc.add(0, 0);
  assert.equal(record.disposals, 1);
}

async function released(session, ...names) {
  await until(async () => (await session.events).length >= names.length, `${names} is disposed`);
  assert.deepEqual((await session.events).sort(), names);
}

async function nothingReleased(session) {
  await session.events;
  assert.deepEqual(await session.events, []);
}

function withOwnDup() {
  const copy = tracked();
  const original = tracked(
    class extends Counter {
      dup() {
        return copy.target;
      }
    },
  );
  return { original, copy };
}

export const ownership = {
  async "disposing a stub runs its target's disposer once, however often it is disposed"(svc, { own }) {
    const session = own(await svc.session());
    const counter = await session.counter("one");
    await nothingReleased(session);
    dispose(counter);
    dispose(counter);
    await released(session, "one");
  },
  async "a target lives until its last duplicate is disposed"(svc, { own }) {
    const session = own(await svc.session());
    const counter = await session.counter("one");
    const copy = counter.dup();
    dispose(counter);
    assert.equal(await copy.increment(), 1);
    await nothingReleased(session);
    dispose(copy);
    await released(session, "one");
  },
  async "the disposer runs for the last stub of a session too"(svc) {
    const before = await svc.lastDisposals();
    dispose(await svc.lastOfSession());
    await until(async () => (await svc.lastDisposals()) === before + 1, "the target is disposed");
  },
  async "a target returned twice is disposed once for each stub"(svc, { own }) {
    const session = own(await svc.session());
    const stubs = [await session.twoStubsOfOne(), await session.twoStubsOfOne()];
    stubs.forEach(dispose);
    await released(session, "again", "again");
  },
  async "a target that appears twice in one result is one stub"(svc, { own }) {
    const session = own(await svc.session());
    const result = await session.sameTwice();
    assert.ok(result.first === result.second);
    dispose(result);
    await released(session, "shared");
  },
  async "a stub outlives the stub that it came from"(svc, { own }) {
    const parent = await svc.counter();
    const child = own(await parent.child());
    dispose(parent);
    assert.deepEqual([await child.increment(), await child.increment()], [1, 2]);
  },
  async "a disposed stub rejects calls and reads"(svc) {
    const counter = await svc.counter();
    dispose(counter);
    await rejects(counter.increment(), "Error", /disposed/);
    await rejects(counter.value, "Error", /disposed/);
  },
  async "a call in flight survives the disposal of its stub"(svc) {
    const counter = await svc.counter();
    const call = counter.increment();
    dispose(counter);
    assert.equal(await call, 1);
  },

  async "an array result has a disposer that equality and JSON do not see"(svc) {
    const result = await svc.echo([1, 2]);
    assert.equal(Object.getOwnPropertyDescriptor(result, Symbol.dispose).enumerable, false);
    assert.deepEqual(result, [1, 2]);
    assert.equal(JSON.stringify(result), "[1,2]");
    dispose(result);
  },
  async "every kind of object result has a disposer"(svc) {
    for (const value of [{}, new Map(), new Date(), new Uint8Array(1), new Error("e"), new Headers()]) {
      assert.equal(typeof (await svc.echo(value))[Symbol.dispose], "function");
    }
  },
  async "disposing a result disposes its stubs at any depth"(svc, { own }) {
    const session = own(await svc.session());
    const result = await session.nested();
    assert.equal(await result[1].map.get("key").increment(), 1);
    dispose(result);
    await released(session, "a", "b");
    await rejects(result[0].increment(), "Error", /disposed/);
  },
  async "a result's own disposer runs when the caller disposes the result"(svc, { own }) {
    const session = own(await svc.session());
    const result = await session.withDisposer(false);
    assert.deepEqual(result, { size: 1 });
    await nothingReleased(session);
    dispose(result);
    await released(session, "result");
  },
  async "a duplicate taken from a result outlives the result and its disposer"(svc, { own }) {
    const session = own(await svc.session());
    const result = await session.withDisposer(true);
    const counter = result.counter.dup();
    dispose(result);
    await released(session, "result");
    assert.equal(await counter.increment(), 1);
    dispose(counter);
    await released(session, "inner", "result");
  },
  async "a returned function's disposer runs"(svc, { own }) {
    const session = own(await svc.session());
    const stub = await session.disposableFunction();
    assert.equal(await stub(), "called");
    dispose(stub);
    await released(session, "function");
  },
  async "disposing a result leaves its streams readable"(svc) {
    const result = await svc.downloads();
    dispose(result);
    assert.deepEqual(await Promise.all([...result.list, ...result.deep.map.values()].map(textOf)), ["a", "b", "c"]);
  },
  async "a stub in a result is handed over, and the callee loses it"(svc, { own }) {
    const session = own(await svc.session());
    const result = await session.handOver();
    await rejects(session.incrementKept(), "Error", /disposed/);
    assert.equal(await result.counter.increment(), 1);
    dispose(result);
    await released(session, "handed over");
  },
  async "a target beside an unserializable value in a result is disposed"(svc, { own }) {
    const session = own(await svc.session());
    await rejects(session.besideUnserializable(), "DataCloneError", /Point/);
    await released(session, "orphan");
  },
  async "a pipelined read of a part of a result gives the stubs in that part"(svc, { own }) {
    const session = own(await svc.session());
    const result = own(session.deepParts());
    const part = own(await result.part);
    assert.equal(await part.stub.increment(), 1);
  },
  async "a result's function can use the result's stub when pipelined, or while the result has a disposer"(
    svc,
    { own },
  ) {
    const session = own(await svc.session());
    assert.equal(await own(session.usesItsStub(false)).next(), 1);
    assert.equal(await own(await session.usesItsStub(true)).next(), 1);
  },
  async "disposing a settled promise disposes its result"(svc, { own }) {
    const session = own(await svc.session());
    const promise = session.counter("one");
    const counter = await promise;
    dispose(promise);
    await released(session, "one");
    await rejects(counter.increment(), "Error", /disposed/);
    await rejects(promise.increment(), "Error", /disposed/);
  },
  async "disposing a pending promise lets the call finish, then disposes its result"(svc, { own }) {
    const session = own(await svc.session());
    dispose(session.gated());
    await nothingReleased(session);
    await session.open();
    await released(session, "gated");
  },

  async "a target passed as an argument is disposed once after the call"(svc) {
    const record = tracked();
    await svc.incrementTwice(record.target);
    await disposedOnce(svc, record);
  },
  async "a callback stored without dup() is disposed when its call returns"(svc, { own }) {
    const session = own(await svc.session());
    await session.keep(() => "too late");
    await rejects(session.callKept(), "Error", /disposed/);
  },
  async "the error of a callback used too late names dup()"(svc, { own }) {
    const session = own(await svc.session());
    await session.keep(() => "too late");
    assert.match((await failure(session.callKept())).message, /dup\(\)/);
  },
  async "an argument stored with dup() works until the callee disposes it"(svc, { own }) {
    const session = own(await svc.session());
    const record = tracked();
    await session.keepDuplicate(record.target);
    assert.deepEqual([await session.incrementKept(), await session.incrementKept(), record.disposals], [1, 2, 0]);
    await session.disposeKept();
    await disposedOnce(svc, record);
  },
  async "an argument returned as the result lives on without dup()"(svc) {
    const record = tracked();
    const counter = await svc.echo(record.target);
    assert.deepEqual([await counter.increment(), record.disposals], [1, 0]);
    dispose(counter);
    await disposedOnce(svc, record);
  },
  async "a target passed to a call that throws is disposed"(svc) {
    const record = tracked();
    await rejects(svc.fail("detailed", record.target), "RangeError", /too far/);
    await disposedOnce(svc, record);
  },
  async "a target passed to a missing method is disposed"(svc) {
    const record = tracked();
    await unreachable(svc.missing(record.target), "missing");
    await disposedOnce(svc, record);
  },
  async "a target passed to a call that is never delivered is disposed"(svc) {
    const record = tracked();
    await rejects(svc.failLater().take(record.target), "RangeError", /later/);
    await disposedOnce(svc, record);
  },
  async "a target beside an unserializable argument is disposed"(svc) {
    const record = tracked();
    await rejects(svc.parameters(record.target, new Point()), "DataCloneError", /Point/);
    await disposedOnce(svc, record);
  },
  "with duplicated arguments, the caller keeps its stub": when(duplicating, async (svc) => {
    const record = tracked();
    const stub = new RpcStub(record.target);
    await svc.incrementTwice(stub);
    assert.deepEqual([await svc.incrementTwice(stub), await stub.increment(), record.disposals], [4, 5, 0]);
    dispose(stub);
    await disposedOnce(svc, record);
  }),
  "with transferred arguments, the caller loses its stub": when(transferring, async (svc) => {
    const record = tracked();
    const stub = new RpcStub(record.target);
    assert.equal(await svc.incrementTwice(stub), 2);
    await rejects(stub.increment(), "Error", /disposed/);
    await disposedOnce(svc, record);
  }),
  "with duplicated arguments, a target's own dup() makes what is sent": when(duplicating, async (svc) => {
    const { original, copy } = withOwnDup();
    await svc.incrementTwice(original.target);
    await disposedOnce(svc, copy);
    assert.deepEqual([copy.target.value, original.target.value, original.disposals], [2, 0, 0]);
  }),
  "with transferred arguments, a target's own dup() is not used": when(transferring, async (svc) => {
    const { original, copy } = withOwnDup();
    await svc.incrementTwice(original.target);
    await disposedOnce(svc, original);
    assert.deepEqual([original.target.value, copy.target.value, copy.disposals], [2, 0, 0]);
  }),
};
