import { RpcPromise, RpcStub } from "cloudflare:workers";
import assert from "node:assert/strict";
import { inspect } from "node:util";
import { rejects, streamOf, textOf, unreachable, until } from "../helpers.js";
import { Counter, Point } from "../service.js";

/** Runs the checks on the entrypoint, then on a target with the same members. */
const onBoth =
  (check) =>
  async (svc, { own }) => {
    await check(svc, own);
    await check(own(await svc.members()), own);
  };

export const calls = {
  "getters are read, awaited when they give a promise, and may throw": onBoth(async (remote) => {
    assert.equal(await remote.answer, 42);
    assert.deepEqual(await remote.eventual, { x: 1 });
    await rejects(remote.faulty, "RangeError", /^getter failed$/);
    await rejects(remote.faulty.deeper(), "RangeError", /^getter failed$/);
  }),
  "a path runs through plain objects, targets and functions": onBoth(async (remote) => {
    assert.equal(await remote.tree.branch.leaf, 5);
    assert.equal(await remote.tree.target.increment(2), 2);
    assert.equal(await remote.tree.tool(), 3);
    assert.equal(await remote.tree.tool.version, 4);
  }),
  "a method at the end of a path has its parent as this": onBoth(async (remote) => {
    assert.equal(await remote.tree.leafOfThis(), 5);
  }),
  "a path may end at an array, a Map or undefined": onBoth(async (remote) => {
    assert.deepEqual(await remote.tree.array, [1, 2]);
    assert.deepEqual(await remote.tree.map, new Map([[1, 2]]));
    assert.equal(await remote.tree.nothing, undefined);
  }),
  "a path stops at an array, a Map, an instance, a string, a promise and undefined": onBoth(async (remote) => {
    await unreachable(remote.tree.array.length, "array");
    await unreachable(remote.tree.map.get(1), "map");
    await unreachable(remote.tree.instance.x, "instance");
    await unreachable(remote.tree.text.length, "text");
    await unreachable(remote.eventual.x, "eventual");
    await unreachable(remote.tree.nothing.x, "nothing");
  }),
  "a missing member is an error, whether called, read or passed through": onBoth(async (remote) => {
    await unreachable(remote.missing(), "missing");
    await unreachable(remote.missing, "missing");
    await unreachable(remote.missing.deeper(), "missing");
    await unreachable(remote.tree.missing, "missing");
  }),
  "own properties, statics, env and ctx are out of reach": onBoth(async (remote) => {
    for (const name of ["ownValue", "env", "ctx"]) await unreachable(remote[name], name);
    for (const name of ["ownFunction", "onClass"]) await unreachable(remote[name](), name);
    await unreachable(remote.env.NEXT.add(1, 2), "env");
  }),
  "calling what is not a function is a TypeError that gives the path": onBoth(async (remote) => {
    await rejects(remote.answer(), "TypeError", /"answer" is not a function/);
    await rejects(remote.tree.branch(), "TypeError", /"tree\.branch" is not a function/);
  }),
  "dup is reserved at any depth": onBoth(async (remote) => {
    await rejects(remote.tree.dup(), "TypeError", /'dup' is a reserved method/);
  }),
  "awaiting a method gives a stub of the function": onBoth(async (remote, own) => {
    assert.equal(await own(await remote.add)(2, 3), 5);
  }),
  async "event handlers' names are reserved on an entrypoint and ordinary on a target"(svc, { own }) {
    await rejects(svc.alarm(), "TypeError", /'alarm' is a reserved method/);
    await rejects(svc.webSocketMessage(), "TypeError", /'webSocketMessage' is a reserved method/);
    const members = own(await svc.members());
    assert.deepEqual([await members.alarm(), await members.webSocketMessage()], ["rang", "heard"]);
  },
  async "a target cannot be called as a function"(svc, { own }) {
    await rejects(own(await svc.counter())(), "TypeError", /is not a function/);
  },
  async "each call on a binding meets a new instance, which has ctx and env"(svc) {
    assert.deepEqual([await svc.callsOnThisInstance(), await svc.callsOnThisInstance()], [1, 1]);
    assert.deepEqual(await svc.context(), { waitUntil: "function", next: "function" });
  },
  async "a call gives an RpcPromise with then, catch and finally, and a stub is no thenable"(svc, { own }) {
    const promise = own(svc.counter());
    assert.ok(promise instanceof RpcPromise);
    let finished = false;
    const stub = await promise.finally(() => {
      finished = true;
    });
    assert.ok(stub instanceof RpcStub);
    assert.deepEqual([finished, stub.then, svc.then], [true, undefined, undefined]);
    assert.equal(await svc.missing().catch((error) => error.name), "TypeError");
  },
  async "a stub shows as a stub when inspected, and becomes text without a call"(svc, { own }) {
    const counter = own(await svc.counter());
    assert.match(inspect(counter), /RpcStub/);
    assert.match(String(counter), /RpcStub/);
  },
  async "two hundred calls in flight each get their own answer"(svc) {
    const numbers = [...Array(200).keys()];
    assert.deepEqual(await Promise.all(numbers.map((number) => svc.add(number, 0))), numbers);
  },
  async "a waiting call does not hold up the next on the same stub"(svc, { own }) {
    const session = own(await svc.session());
    const waiting = own(session.gated());
    await session.open();
    assert.equal(await waiting.increment(), 1);
  },

  async "a returned target keeps its state between calls"(svc, { own }) {
    const counter = own(await svc.counter());
    assert.deepEqual([await counter.increment(), await counter.increment(5), await counter.value], [1, 6, 6]);
  },
  async "a returned function can be called, pipelined or settled"(svc, { own }) {
    const add = own(svc.adder(10));
    assert.deepEqual([await add(1), await (await add)(2)], [11, 12]);
  },
  async "calls and reads pipeline into a result, before and after it settles"(svc, { own }) {
    const bundle = own(svc.bundle());
    assert.deepEqual(await Promise.all([bundle.inner.counter.increment(), bundle.label]), [1, "bundle"]);
    await bundle;
    assert.deepEqual([await bundle.inner.counter.value, await bundle.label], [1, "bundle"]);
  },
  async "a chain of calls pipelines to its end"(svc, { own }) {
    assert.equal(await own(own(own(svc.counter()).child()).child()).increment(3), 3);
  },
  async "pipelining reads into plain data"(svc) {
    assert.equal(await svc.echo({ a: { b: 1 } }).a.b, 1);
  },
  async "pipelining on a primitive is a TypeError, before and after it settles"(svc) {
    const sum = svc.add(1, 2);
    await rejects(sum.more(), "TypeError", /./);
    assert.equal(await sum, 3);
    await rejects(sum.more(), "TypeError", /./);
  },

  async "the callee calls a function that it was given"(svc) {
    assert.equal(await svc.callBack((number) => number * 6, 7), 42);
  },
  async "the callee calls a target that it was given, and returns a read of it"(svc) {
    const counter = new Counter();
    assert.equal(await svc.incrementTwice(counter), 2);
    assert.equal(await svc.valueOfCounter(counter), 2);
  },
  async "calls nest back and forth"(svc) {
    const again = (number) => svc.countDown(number, again);
    assert.equal(await again(3), "3 2 1 done");
  },
  async "a stub that comes home calls the original, pipelined and settled"(svc, { own }) {
    const counter = new Counter();
    const promise = own(svc.duplicate(counter));
    const first = promise.increment();
    assert.deepEqual(await Promise.all([first, (await promise).increment()]), [1, 2]);
    assert.equal(counter.value, 2);
  },
  async "a stub can be sent back to the side that made it"(svc, { own }) {
    const counter = own(await svc.counter());
    assert.equal(await svc.incrementTwice(own(counter.dup())), 2);
    assert.equal(await counter.value, 2);
  },
  async "new RpcStub wraps a target, a function or a plain object, and nothing else"(svc, { own }) {
    assert.equal(await own(new RpcStub(new Counter())).increment(), 1);
    const double = own(new RpcStub((number) => number * 2));
    assert.equal(await svc.callBack(double, 4), 8);
    assert.equal(await svc.incrementTwice(own(new RpcStub({ increment: () => "plain" }))), "plain");
    for (const value of [new Point(), [], 1]) assert.throws(() => new RpcStub(value), TypeError);
  },

  async "a pipelined call reaches a third party, whose object is released once"(svc, { own }) {
    const session = own(svc.forward("session"));
    const counter = session.counter("far");
    assert.equal(await counter.increment(), 1);
    counter[Symbol.dispose]();
    await until(async () => (await session.events).length > 0, "the counter is released");
    assert.deepEqual(await session.events, ["far"]);
  },
  async "a path runs through a binding that a getter gives"(svc, { own }) {
    assert.equal(await svc.third.add(1, 2), 3);
    assert.equal(await svc.third.answer, 42);
    assert.equal(await own(svc.gateway()).third.add(1, 2), 3);
  },
  async "a third party calls back through the second"(svc) {
    assert.equal(await svc.forward("callBack", (number) => number + 1, 1), 2);
  },
  async "streams reach a third party and come from it"(svc) {
    assert.equal(await svc.forward("text", streamOf("ab", "cd")), "abcd");
    assert.equal(await textOf(await svc.forward("download", "ef", "gh")), "efgh");
  },
  async "a stream reaches a third party's object through a forwarded stub"(svc, { own }) {
    const session = own(await svc.forward("session"));
    await session.keep(streamOf("ab", "cd"));
    assert.equal(await session.readKept(), "abcd");
  },
  async "a third party's error keeps its type and message"(svc) {
    await rejects(svc.forward("fail", "detailed"), "RangeError", /^too far$/);
  },
};
