import { RpcStub, RpcTarget, WorkerEntrypoint, withCallOptions } from "capnp-jsrpc";
import { describe, expect, test, vi } from "vitest";
import { eventually } from "../../support/eventually.js";
import { bothProtocols, deferred, failure, linked, settle } from "../../support/link.js";

// Outgoing interceptors that send a call twice, never, or late.

class Thing extends RpcTarget {
  disposals = 0;
  ping() {
    return this.disposals === 0 ? "pong" : "disposed of";
  }
  thing() {
    return new Thing();
  }
  [Symbol.dispose]() {
    this.disposals++;
  }
}

function intercepted(interceptor, options = {}, incoming = []) {
  const log = [];
  const canceled = vi.fn();
  class Api extends WorkerEntrypoint {
    use(stub) {
      return stub.ping();
    }
    thing() {
      return new Thing();
    }
    note(value) {
      return log.push(value);
    }
    async collect(items, failAfter) {
      const taken = [];
      for await (const item of items) if (taken.push(item) === failAfter) throw new Error("expired");
      return taken;
    }
    bundle() {
      return {
        thing: new Thing(),
        stream: new ReadableStream({ pull: (out) => out.enqueue(new Uint8Array(1 << 16)), cancel: canceled }),
      };
    }
  }
  const callerOptions = { ...options, interceptors: { outgoing: [interceptor] } };
  return { log, canceled, ...linked(Api, callerOptions, { ...options, interceptors: { incoming } }) };
}

async function withToken(call, next) {
  try {
    return await next();
  } catch (error) {
    if (error.message !== "expired") throw error;
    await settle();
    call.metadata.set("token", "fresh");
    return next();
  }
}

function checkToken(call, next) {
  if (call.path[0] !== "ping" && !call.metadata.has("token")) throw new Error("expired");
  return next();
}

async function* digits() {
  yield* [1, 2, 3];
}

describe.each(["rpc_params_dup_stubs", "rpc_params_transfer_stubs"])("under %s", (flag) => {
  const options = { compatibilityFlags: [flag] };

  test.each(["target", "stub"])(
    "a retry has the %s in its arguments whole, which is disposed of once",
    async (kind) => {
      const { api } = intercepted(withToken, options, [checkToken]);
      const thing = new Thing();
      {
        using stub = kind === "stub" ? new RpcStub(thing) : undefined;
        expect(await api.use(stub ?? thing)).toBe("pong");
      }
      await eventually(() => expect(thing.disposals).toBe(1));
    },
  );

  test("a call that an interceptor answers has its targets disposed of, but for those in the answer", async () => {
    const { api } = intercepted((call) => call.args.slice(2), options);
    const things = [new Thing(), new Thing(), new Thing()];
    {
      using first = new RpcStub(things[1]);
      using second = new RpcStub(things[2]);
      using answer = await api.use(things[0], first, second);
      expect(await answer[0].ping()).toBe("pong");
    }
    await eventually(() => expect(things.map(({ disposals }) => disposals)).toEqual([1, 1, 1]));
  });
});

test("a retry has a generator that nobody has read, and fails for one that has lost items", async () => {
  expect(
    await intercepted(withToken, {}, [
      (call, next) => (call.path[0] === "collect" ? checkToken(call, next) : next()),
    ]).api.collect(digits()),
  ).toEqual([1, 2, 3]);
  const error = await failure(intercepted(withToken).api.collect(digits(), 2));
  expect(error.message).toContain("cannot be sent again");
});

test("calls that were pipelined on a failed attempt follow the retry when they are retried", async () => {
  const { api } = intercepted(withToken, {}, [checkToken]);
  using first = api.thing();
  using second = first.thing();
  expect(await second.ping()).toBe("pong");
});

test("calls that are pipelined after an attempt has failed go to what comes in its place", async () => {
  const [failed, recovered] = [deferred(), deferred()];
  const { api } = intercepted(async (call, next) => {
    if (call.path[0] !== "missing") return next();
    await next().catch(failed.resolve);
    await recovered.promise;
    return api.thing();
  });
  using call = api.missing();
  await failed.promise;
  const pipelined = call.ping();
  recovered.resolve();
  expect(await pipelined).toBe("pong");
});

test.each([
  ["a target", () => new Thing()],
  ["a binding", () => linked({ ping: () => "pong" }).api],
])("pipelined calls reach %s that an interceptor answers with", async (_, make) => {
  const answer = make();
  const { api } = intercepted((call, next) => (call.path[0] === "thing" ? answer : next()));
  const call = api.thing();
  expect([await call.ping(), await call.ping()]).toEqual(["pong", "pong"]);
});

test("an object that an interceptor gives in place of the result can be disposed of, with the result", async () => {
  const { api } = intercepted(async (call, next) => (call.path[0] === "thing" ? { wrapped: await next() } : next()));
  using result = await api.thing();
  expect(await result.wrapped.ping()).toBe("pong");
});

describe.each(bothProtocols)("by %s", (_, options) => {
  test.each(["throws", "outlasts the call"])("a result whose interceptor %s has its streams canceled", async (how) => {
    const controller = new AbortController();
    const { api, canceled } = intercepted(async (_call, next) => {
      await next();
      if (how === "throws") throw new Error("unwanted");
      controller.abort();
    }, options);
    await failure(withCallOptions(api, { signal: controller.signal }).bundle());
    await eventually(() => expect(canceled).toHaveBeenCalledOnce());
  });
});

describe("a loop whose steps are retried", () => {
  const retrying = (_call, next) => next().catch(() => settle().then(settle).then(next));
  async function* numbers(end) {
    for (let item = 0; item < 100; item++) yield item;
    if (end) throw new Error(end);
  }
  const loopOver = async (iterable, items = []) => {
    for await (const item of iterable) items.push(item);
    return items;
  };

  test("gets the items in order, though later steps overtake a refused one", async () => {
    let calls = 0;
    const refuseSome = (_call, next) => (++calls % 4 === 0 ? Promise.reject(new Error("busy")) : next());
    const persisting = (call, next) => retrying(call, () => retrying(call, () => retrying(call, next)));
    const { api } = linked({ numbers }, { interceptors: { outgoing: [persisting], incoming: [refuseSome] } });
    expect(await loopOver(api.numbers())).toEqual(await loopOver(numbers()));
  });

  test("fails with the generator's error, and never takes it for the end", async () => {
    const { api } = linked({ numbers }, { interceptors: { outgoing: [retrying] } });
    await expect(loopOver(api.numbers("dry"))).rejects.toThrow("dry");
  });
});

test("a method that is retried after ctx.abort() does not run its target's disposer again", async () => {
  const disposer = vi.fn();
  class Aborting extends WorkerEntrypoint {
    open() {
      const work = async () => {
        this.ctx.abort();
        await settle();
        throw new Error("failed");
      };
      return Object.assign(work, { [Symbol.dispose]: disposer });
    }
  }
  const over = deferred();
  const thrice = (call, next) => (call.path[0] ? next() : next().catch(next).catch(next).finally(over.resolve));
  using work = await linked(Aborting, {}, { interceptors: { incoming: [thrice] } }).api.open();
  await Promise.all([failure(work()), over.promise]);
  await settle();
  expect(disposer).toHaveBeenCalledTimes(1);
});
