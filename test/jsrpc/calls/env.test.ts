import { inspect } from "node:util";
import { env, RpcTarget, WorkerEntrypoint, withEnv } from "capnp-jsrpc";
import { expect, test, vi } from "vitest";
import { eventually } from "../../support/eventually.js";
import { linked, settle } from "../../support/link.js";

class Later extends RpcTarget {
  name() {
    return env.NAME;
  }
}

class Api extends WorkerEntrypoint {
  async name() {
    await settle();
    return [env.NAME, this.env.NAME];
  }
  later() {
    return new Later();
  }
  callBack(callback) {
    return callback();
  }
  background(callback) {
    const kept = callback.dup();
    this.ctx.waitUntil(settle().then(() => kept().finally(kept[Symbol.dispose])));
  }
  watch(signal, callback) {
    const kept = callback.dup();
    const aborted = new Promise((resolve) => signal.addEventListener("abort", resolve));
    this.ctx.waitUntil(aborted.then(() => kept(signal.reason).finally(kept[Symbol.dispose])));
  }
}

const named = (NAME) => linked(Api, {}, { env: { NAME } });

test("env follows each service's calls through their awaits, and its stubs", async () => {
  const [a, b] = [named("a").api, named("b").api];
  using later = b.later();
  expect(await Promise.all([a.name(), b.name(), later.name()])).toEqual([["a", "a"], ["b", "b"], "b"]);
  expect(env.NAME).toBeUndefined();
});

test("a callback sees the env of the code that passed it", async () => {
  const { api } = named("callee");
  expect(await withEnv({ NAME: "caller" }, () => api.callBack(() => env.NAME))).toBe("caller");
  expect(await api.callBack(() => env.NAME)).toBeUndefined();
});

test("a disposer sees the env of its own service, whoever releases it", async () => {
  const seen: unknown[] = [];
  const make = () => Object.assign(() => {}, { [Symbol.dispose]: () => seen.push(env.NAME) });
  const { api } = linked({ make }, {}, { env: { NAME: "callee" } });
  const stub = await api.make();
  withEnv({ NAME: "caller" }, () => stub[Symbol.dispose]());
  await eventually(() => expect(seen).toEqual(["callee"]));
});

test("abort listeners and the callbacks of streams see the env of their own service", async () => {
  const seen = {};
  const note = (name) => () => {
    seen[name] = env.NAME;
  };
  const open = (signal) => {
    signal.addEventListener("abort", note("listener"));
    return {
      readable: new ReadableStream({ pull: note("pull"), cancel: note("cancel") }, { highWaterMark: 0 }),
      closed: new WritableStream({ write: note("write"), close: note("close") }),
      aborted: new WritableStream({ abort: note("abort") }),
    };
  };
  const { api } = linked({ open }, {}, { env: { NAME: "callee" } });
  const controller = new AbortController();
  const { readable, closed, aborted } = await api.open(controller.signal);
  controller.abort();
  await Promise.all([new Blob(["x"]).stream().pipeTo(closed), aborted.abort(), readable.cancel()]);
  const names = ["listener", "pull", "cancel", "write", "close", "abort"];
  await eventually(() => expect(seen).toEqual(Object.fromEntries(names.map((name) => [name, "callee"]))));
});

test("withEnv nests, and env can be listed and printed", async () => {
  const seen = await withEnv({ A: 1 }, async () => {
    const inner = withEnv({ B: 2 }, () => ({ ...env }));
    await settle();
    return [inner, Object.keys(env), "A" in env, inspect(env), JSON.stringify(env)];
  });
  expect(seen).toEqual([{ B: 2 }, ["A"], true, "{ A: 1 }", '{"A":1}']);
});

test("waitUntil work outlives its call, and its failure is reported", async () => {
  const { api, warnings } = named("a");
  await api.background(() => {
    throw new Error("late");
  });
  await eventually(() => expect(warnings).toEqual(["A promise given to ctx.waitUntil() was rejected."]));
  warnings.length = 0;
});

test("a signal stays connected while waitUntil waits", async () => {
  const { api } = named("a");
  const controller = new AbortController();
  const heard = vi.fn();
  await api.watch(controller.signal, (reason) => heard(reason));
  await settle();
  controller.abort("now");
  await eventually(() => expect(heard.mock.calls).toEqual([["now"]]));
});
