import { AsyncLocalStorage } from "node:async_hooks";
import { openAsBlob } from "node:fs";
import { bind, currentCall, RpcStub, RpcTarget, WorkerEntrypoint, withCallOptions } from "capnp-jsrpc";
import { describe, expect, test, vi } from "vitest";
import { eventually } from "../../support/eventually.js";
import { deferred, failure, linked, settle, streamOf, textOf } from "../../support/link.js";

function service() {
  const log = [];
  const disposed = vi.fn();
  const state = { count: 0 };
  const withMembers = (Base) =>
    class extends Base {
      note(value) {
        log.push(value);
        return value;
      }
      get secret() {
        log.push("read");
        return 42;
      }
      thing() {
        return new Thing();
      }
      bundle() {
        return { target: new Thing(), stub: new RpcStub(new Thing()), secret: 1 };
      }
      use(stub, value) {
        return stub.note(value);
      }
      callBack(callback) {
        return callback(1);
      }
      token() {
        return currentCall().metadata.get("token");
      }
      count() {
        state.count++;
        return state;
      }
      text(stream) {
        return textOf(stream);
      }
      fail() {
        throw new RangeError("no");
      }
    };
  class Thing extends withMembers(RpcTarget) {
    [Symbol.dispose]() {
      disposed();
    }
  }
  return { Api: withMembers(WorkerEntrypoint), Thing, log, disposed };
}

describe.each(["outgoing", "incoming"])("%s interceptors", (direction) => {
  const intercepted = (...list) => {
    const made = service();
    const options = { interceptors: { [direction]: list } };
    const link = linked(made.Api, direction === "outgoing" ? options : {}, direction === "incoming" ? options : {});
    return { ...made, ...link };
  };
  /** Holds each call whose last argument is "slow" until `release`. */
  const holding = () => {
    const { promise, resolve } = deferred();
    const hold = async (call, next) => {
      if (call.args?.at(-1) === "slow") await promise;
      return next();
    };
    return { ...intercepted(hold), release: resolve };
  };

  test("nest in order, and see the path, the arguments and the outcome of calls and reads", async () => {
    const seen = [];
    const named = (name) => async (call, next) => {
      seen.push([name, call.path.join("."), call.args]);
      const outcome = await next().catch((error) => error.message);
      seen.push([name, outcome]);
      return outcome;
    };
    const { api } = intercepted(named("outer"), named("inner"));
    expect([await api.note(1), await api.secret, await api.fail()]).toEqual([1, 42, "no"]);
    const around = (path, args, outcome) => [
      ["outer", path, args],
      ["inner", path, args],
      ["inner", outcome],
      ["outer", outcome],
    ];
    expect(seen).toEqual([...around("note", [1], 1), ...around("secret", undefined, 42), ...around("fail", [], "no")]);
  });

  test("change arguments and metadata, without touching the caller's objects", async () => {
    const { api } = intercepted(async (call, next) => {
      await settle();
      call.metadata.set("token", `${call.metadata.get("token")}!`);
      if (call.args[0]) call.args = [Object.assign(call.args[0], { added: true })];
      return next();
    });
    const mine = { list: [1], bytes: Uint8Array.of(1) };
    const call = api.note(mine);
    mine.list.push(2);
    mine.bytes[0] = 2;
    expect(await call).toEqual({ list: [1], bytes: Uint8Array.of(1), added: true });
    expect(mine.added).toBeUndefined();
    expect(await withCallOptions(api, { metadata: { token: "t" } }).token()).toBe("t!");
  });

  test("refuse before any getter or method runs, and what was pipelined fails in the same way", async () => {
    const { api, log, Thing, disposed } = intercepted((call, next) => {
      if (call.path[0] !== "note") throw new RangeError("refused");
      return next();
    });
    using thing = api.thing();
    for (const call of [api.secret, thing.note(1), thing, api.use(new Thing())])
      expect((await failure(call)).message).toBe("refused");
    await eventually(() => expect(disposed).toHaveBeenCalledOnce());
    expect(log).toEqual([]);
  });

  test("answer by themselves, and pipelined calls go to that answer", async () => {
    const { api } = intercepted(async (call, next) => (call.path[0] === "cached" ? { size: 3 } : next()));
    using call = api.cached();
    expect([await call.size, await call, await call.size]).toEqual([3, { size: 3 }, 3]);
  });

  test("may try again", async () => {
    const { api, log } = intercepted(async (_, next) => [await next(), await next()]);
    expect([await api.note(1), log]).toEqual([
      [1, 1],
      [1, 1],
    ]);
  });

  test("that throw after next() have the result disposed of", async () => {
    const { api, disposed } = intercepted(async (_, next) => {
      await next();
      throw new Error("unwanted");
    });
    await failure(api.bundle());
    await eventually(() => expect(disposed).toHaveBeenCalledTimes(2));
  });

  test("that wait hold the later calls on that object, and no others", async () => {
    const { api, log, release } = holding();
    using first = await api.thing();
    using twin = first.dup();
    using second = await api.thing();
    const held = [first.note("slow"), twin.note("behind"), first.secret.then(), api.use(first, "passed")];
    await second.note("beside");
    await settle();
    expect(log).toEqual(["beside"]);
    release();
    await Promise.all(held);
    expect(log).toEqual(["beside", "slow", "behind", "read", "passed"]);
  });

  test("that wait hold the later calls on a binding", async () => {
    const { api, log, release } = holding();
    const calls = [api.note("slow"), api.note("behind")];
    await settle();
    release();
    await Promise.all(calls);
    expect(log).toEqual(["slow", "behind"]);
  });

  test.each(["target", "stub"])("keep a pipelined call ahead of a direct one on the %s in a result", async (name) => {
    const { api, log, release } = holding();
    using bundle = api.bundle();
    const pipelined = bundle[name].note("slow");
    const direct = (await bundle)[name].note("direct");
    await settle();
    release();
    await Promise.all([pipelined, direct]);
    expect(log).toEqual(["slow", "direct"]);
  });

  test("deliver a held call whose stub, and whose argument, have been disposed of meanwhile", async () => {
    const { api, log, release } = holding();
    const [stub, other] = [await api.thing(), await api.thing()];
    const call = stub.use(other, "slow");
    for (const each of [stub, other]) each[Symbol.dispose]();
    await settle();
    release();
    expect([await call, log]).toEqual(["slow", ["slow"]]);
  });

  test("keep the order around a Blob that is read later, and pass streams", async () => {
    const { api, log } = holding();
    using stub = await api.thing();
    const blob = await openAsBlob("LICENSE");
    await Promise.all([stub.note(blob), stub.note(2)]);
    expect([log[0].size, log[1], await stub.text(streamOf("a", "b"))]).toEqual([blob.size, 2, "ab"]);
  });

  test("hear of a timeout, after which the method never runs and later calls go on", async () => {
    const { api, log } = intercepted(async (call, next) => {
      if (call.args[0] === "slow") await new Promise((resolve) => call.signal.addEventListener("abort", resolve));
      return next();
    });
    using stub = await api.thing();
    const [slow, later] = [withCallOptions(stub, { timeoutMs: 5 }).note("slow"), stub.note("later")];
    expect([(await failure(slow)).name, await later, log]).toEqual(["TimeoutError", "later", ["later"]]);
  });

  test("that never finish hold nothing once their call has timed out", async () => {
    const { api, log, server } = holding();
    using stub = await api.thing();
    for (const remote of [stub, api]) {
      const [slow, later] = [withCallOptions(remote, { timeoutMs: 5 }).note("slow"), remote.note("later")];
      expect([(await failure(slow)).name, await later]).toEqual(["TimeoutError", "later"]);
    }
    expect(log).toEqual(["later", "later"]);
    await server.close({ timeoutMs: Infinity });
  });

  test("that throw after several next() have every result disposed of", async () => {
    const { api, disposed } = intercepted(async (_, next) => {
      await Promise.all([next(), next()]);
      throw new Error("unwanted");
    });
    await failure(api.thing());
    await eventually(() => expect(disposed).toHaveBeenCalledTimes(2));
  });

  test("that answer without awaiting next() have the method run, even if it must wait its turn", async () => {
    const { api, log } = intercepted(async (call, next) => {
      if (call.args[0] === "slow") return settle().then(next);
      next();
      return "cached";
    });
    expect(await Promise.all([api.note("slow"), api.note("refresh")])).toEqual(["slow", "cached"]);
    await eventually(() => expect(log).toEqual(["slow", "refresh"]));
  });

  test("leave a result as it was when its method returned", async () => {
    const { api } = holding();
    using stub = await api.thing();
    expect(await Promise.all([stub.count(), stub.count()])).toEqual([{ count: 1 }, { count: 2 }]);
  });

  test("may give next to then() or catch()", async () => {
    const { api, log } = intercepted((_, next) => Promise.resolve({ token: 1 }).then(next).catch(next));
    await failure(api.fail());
    expect([await api.note(1), log]).toEqual([1, [1]]);
  });

  test("cannot replace the path, which would change nothing", async () => {
    const { api } = intercepted((call, next) => {
      call.path = ["fail"];
      return next();
    });
    expect((await failure(api.note(1))).message).toContain("path");
  });

  test("are told not to give next() an argument", async () => {
    const { api } = intercepted((call, next) => next({ ...call }));
    expect((await failure(api.note(1))).message).toContain("next() takes no argument");
  });
});

test("a call waits for those held on a stub that it passes inside a registered type", async () => {
  class Box {
    constructor(stub) {
      this.stub = stub;
    }
  }
  const types = [
    { name: "Box", version: 1, is: (value) => value instanceof Box, encode: (box) => box.stub, decode: (stub) => stub },
  ];
  const hold = (call, next) => (call.args[0] === "slow" ? settle().then(next) : next());
  const { Api, log } = service();
  const { api } = linked(Api, { types, interceptors: { outgoing: [hold] } }, { types });
  using stub = await api.thing();
  await Promise.all([stub.note("slow"), api.use(new Box(stub), "passed")]);
  expect(log).toEqual(["slow", "passed"]);
});

test("a callback is outgoing at the callee, and incoming at the caller", async () => {
  const seen = [];
  const at = (end) => {
    const note = (direction) => [(call, next) => seen.push(`${end} ${direction} ${call.path}`) && next()];
    return { interceptors: { outgoing: note("out"), incoming: note("in") } };
  };
  const { api } = linked(service().Api, at("caller"), at("callee"));
  await api.callBack(() => {});
  expect(seen).toEqual(["caller out callBack", "callee in callBack", "callee out ", "caller in "]);
});

test("a chain of calls through interceptors that do not wait takes one round trip", async () => {
  const pass = [(_, next) => next()];
  const { api, up, down } = linked(service().Api, { interceptors: { outgoing: pass, incoming: pass } });
  up.paused = down.paused = true;
  using first = api.thing();
  using second = first.bundle();
  const done = vi.fn();
  second.target.note(1).then(done);
  await up.deliver();
  await down.deliver();
  expect(done.mock.calls).toEqual([[1]]);
});

test("an interceptor can fetch its token through the binding that it stands on", async () => {
  let token = null;
  const withToken = async (call, next) => {
    if (call.path[0] === "note") return next();
    token ??= api.note("fresh");
    call.metadata.set("token", await token);
    return next();
  };
  const { api } = linked(service().Api, { interceptors: { outgoing: [withToken] } }, {});
  expect(await Promise.all([api.token(), api.token()])).toEqual(["fresh", "fresh"]);
});

test("what an incoming interceptor takes out of a result cannot be read by pipelining", async () => {
  const redact = async (_, next) => {
    const result = await next();
    delete result?.secret;
    return result;
  };
  const { api } = linked(service().Api, {}, { interceptors: { incoming: [redact] } });
  using bundle = api.bundle();
  expect((await failure(bundle.secret)).name).toBe("TypeError");
});

test("a method runs in the async context that its interceptor gives it, even after a wait", async () => {
  const user = new AsyncLocalStorage();
  const enter = async (call, next) => {
    if (call.args[0] === "ada") await settle();
    return user.run(call.args[0], next);
  };
  using api = bind({ who: () => user.getStore() }, { interceptors: { incoming: [enter] } });
  expect(await Promise.all([api.who("ada"), api.who("bob")])).toEqual(["ada", "bob"]);
  user.disable();
});

test.each([[[() => {}]], [{ outgoing: () => {} }], [{ outgoing: [1] }], [{ client: [] }]])(
  "the interceptors %j are refused",
  (interceptors) => expect(() => bind({}, { interceptors })).toThrow("{ outgoing, incoming }"),
);
