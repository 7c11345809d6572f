import { openAsBlob, readFileSync } from "node:fs";
import { RpcStub, RpcTarget, WorkerEntrypoint } from "capnp-jsrpc";
import { describe, expect, test, vi } from "vitest";
import { bothProtocols, linked, settle, streamOf, textOf } from "../../support/link.js";

class Step extends RpcTarget {
  #log: unknown[] = [];
  b() {
    return new Step();
  }
  c(stream) {
    return textOf(stream);
  }
  note(value) {
    return this.#log.push(value);
  }
}

class Api extends WorkerEntrypoint {
  a() {
    return new Step();
  }
  add(a, b) {
    return a + b;
  }
  echo(value) {
    return value;
  }
  file() {
    return openAsBlob("LICENSE");
  }
}

describe.each(bothProtocols)("by %s", (_, options) => {
  test("a().b().c() with a stream argument takes one round trip, on a new connection", async () => {
    const { api, up, down } = linked(Api, options);
    up.paused = down.paused = true;
    using first = api.a();
    using second = first.b();
    const done = vi.fn();
    second.c(new Response("abcd").body).then(done);

    expect([await up.deliver(), done.mock.calls]).toEqual([true, []]);
    expect([await down.deliver(), done.mock.calls]).toEqual([true, [["abcd"]]]);
  });

  test("a stream in a result needs no second round trip", async () => {
    const { api, up, down } = linked(Api, options);
    up.paused = down.paused = true;
    const done = vi.fn();
    api.echo(new Response("abcd").body).then(textOf).then(done);
    await up.deliver();
    await down.deliver();
    expect(done.mock.calls).toEqual([["abcd"]]);
  });
});

test("a call on a binding with a primitive result is one write each way", async () => {
  const { api, up, down } = linked(Api);
  await api.add(0, 0);
  await settle();
  const before = [up.sent.length, down.sent.length];
  expect(await api.add(1, 2)).toBe(3);
  await settle();
  expect([up.sent.length - before[0], down.sent.length - before[1]]).toEqual([1, 1]);
});

test("a call pipelined on a primitive is a TypeError even when it crosses the Return", async () => {
  const { api, up, down } = linked(Api);
  down.paused = true;
  const sum = api.add(1, 2);
  await up.deliver();
  const late = sum.toFixed().catch((error) => error);
  await up.deliver();
  down.resume();
  expect(await late).toMatchObject({ name: "TypeError", message: expect.stringContaining('method "toFixed"') });
});

test("arguments are serialized at the call", async () => {
  const { api } = linked(Api);
  const value = { n: 1 };
  const echoed = api.echo(value);
  value.n = 2;
  expect(await echoed).toEqual({ n: 1 });
});

test("a local stub runs its method after the call returns, in order", async () => {
  const log = [];
  using stub = new RpcStub((n) => log.push(n));
  const calls = [stub(1), stub(2, streamOf()), stub(3)];
  expect(log).toEqual([]);
  expect(await Promise.all(calls)).toEqual([1, 2, 3]);
});

describe("a Blob that can only be read asynchronously", () => {
  const text = readFileSync("LICENSE", "utf8");

  test("arrives whole, in arguments and results", async () => {
    const { api } = linked(Api);
    const value = { blob: await openAsBlob("LICENSE"), after: 1 };
    const echoed = api.echo(value);
    value.after = 2;
    expect([await (await echoed).blob.text(), (await echoed).after]).toEqual([text, 1]);
    expect(await (await api.file()).text()).toBe(text);
  });

  test("keeps its place among the calls on a stub and its duplicate", async () => {
    const { api } = linked(Api);
    using step = await api.a();
    using twin = step.dup();
    const blob = await openAsBlob("LICENSE");
    const calls = [step.note(), step.note(blob), twin.note(), step.note(blob), twin.note(new AbortController().signal)];
    expect(await Promise.all(calls)).toEqual([1, 2, 3, 4, 5]);
  });

  test("is not overtaken by calls on a stub that is returned meanwhile", async () => {
    const blob = await openAsBlob("LICENSE");
    const read = blob.arrayBuffer.bind(blob);
    let release = () => {};
    blob.arrayBuffer = () => new Promise<void>((resolve) => (release = resolve)).then(read);
    const open = () => {
      const step = new RpcStub(new Step());
      step.note(blob);
      return step;
    };
    const { api } = linked({ open });
    using step = api.open();
    const second = step.note();
    for (let round = 0; round < 5; round++) await settle();
    release();
    expect(await second).toBe(2);
  });

  test("that fails to be read, in a call that is never sent, is no unhandled rejection", async () => {
    const step = new RpcStub(new Step());
    step[Symbol.dispose]();
    const blob = await openAsBlob("LICENSE");
    blob.arrayBuffer = () => Promise.reject(new Error("unreadable"));
    await expect(Promise.resolve(step.note(blob))).rejects.toThrow("disposed");
    await settle();
  });

  test("that fails to be read costs only its own call", async () => {
    const { api } = linked(Api);
    const blob = await openAsBlob("LICENSE");
    blob.arrayBuffer = () => Promise.reject(new Error("unreadable"));
    const outcomes = await Promise.allSettled([api.echo(blob), api.add(1, 2)]);
    expect(outcomes).toMatchObject([{ reason: { message: "unreadable" } }, { value: 3 }]);
  });
});
