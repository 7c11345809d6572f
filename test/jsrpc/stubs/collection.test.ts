import { getEventListeners } from "node:events";
import { onBroken, RpcTarget, stats, WorkerEntrypoint } from "capnp-jsrpc";
import { describe, expect, test, vi } from "vitest";
import { bothProtocols, collect, collectUntil, expectEmpty, linked, textOf } from "../../support/link.js";

const disposed = vi.fn();
const cancelled = vi.fn();
let open: (value?: unknown) => void;
const gate = () => new Promise((resolve) => (open = resolve));

class Thing extends RpcTarget {
  async slow() {
    await gate();
    return "done";
  }
  ping() {
    return "pong";
  }
  [Symbol.dispose] = disposed;
}

class Api extends WorkerEntrypoint {
  thing() {
    return new Thing();
  }
  withDisposer() {
    return { [Symbol.dispose]: disposed };
  }
  endless() {
    return new ReadableStream({ pull: (controller) => controller.enqueue(new Uint8Array(65536)), cancel: cancelled });
  }
  late() {
    return new ReadableStream({
      async pull(controller) {
        await gate();
        controller.enqueue(new TextEncoder().encode("late"));
        controller.close();
      },
    });
  }
  ignore() {}
  keep(stub) {
    stub.dup();
  }
}

const start = (options = {}) => {
  disposed.mockClear();
  cancelled.mockClear();
  return linked(Api, options);
};
const drop = () => {};

test.each([
  ["thing", "An RPC stub from the result of thing() was never disposed of"],
  ["withDisposer", "An RPC result from the result of withDisposer() was never disposed of"],
])("what %s() gave is released and reported once when it is collected", async (method, message) => {
  const { api, warnings } = start();
  await api[method]().then(drop);
  await collectUntil(() => expect(disposed).toHaveBeenCalledOnce());
  await collect();
  expect(warnings.splice(0)).toEqual([expect.stringContaining(message)]);
});

test("a duplicate of an argument that leaks names the call that brought it", async () => {
  const { api, warnings } = start();
  await api.keep(new Thing());
  await collectUntil(() => expect(disposed).toHaveBeenCalledOnce());
  expect(warnings.splice(0)).toEqual([expect.stringContaining("an argument of keep()")]);
});

const INTERCEPTED = { interceptors: { outgoing: [(_, next) => next()] } };

test.each([
  ["without interceptors", {}],
  ["with interceptors", INTERCEPTED],
])("a stub that was only pipelined through is released without a word, %s", async (_, options) => {
  const { api } = start(options);
  expect(await api.thing().ping()).toBe("pong");
  await collectUntil(() => expect(disposed).toHaveBeenCalledOnce());
});

test("a stub that was awaited through interceptors is reported when it is collected", async () => {
  const { api, warnings } = start(INTERCEPTED);
  await api.thing().then(() => {});
  await collectUntil(() => expect(warnings.splice(0)).toEqual([expect.stringContaining("never disposed of")]));
});

test("collecting a stub does not break a call in flight on it", async () => {
  const { api, warnings } = start();
  const outcome = api.thing().then((thing) => thing.slow());
  await collectUntil(() => expect(warnings).toHaveLength(1));
  warnings.length = 0;
  expect(disposed).not.toHaveBeenCalled();
  open();
  expect(await outcome).toBe("done");
});

test("a disposer that throws is reported, and the connection lives", async () => {
  const { api, warnings } = start();
  disposed.mockImplementationOnce(() => {
    throw new Error("no");
  });
  (await api.thing())[Symbol.dispose]();
  using thing = api.thing();
  expect(await thing.ping()).toBe("pong");
  expect(warnings.splice(0)).toEqual(["The disposer of an RPC target threw."]);
});

describe.each(bothProtocols)("by %s", (_, options) => {
  test("a stream that is never used is cancelled and reported once", async () => {
    const { api, warnings } = start(options);
    await api.endless().then(drop);
    await collectUntil(() => expect(cancelled).toHaveBeenCalledOnce());
    await collect();
    expect(warnings.splice(0)).toEqual([
      expect.stringMatching(/ReadableStream from the result of endless\(\) was never used/),
    ]);
  });

  test.each([
    ["teed", (stream) => void stream.tee()],
    ["read in part", (stream) => stream.getReader().read().then(drop)],
  ])("a stream that was %s is released without a word", async (_, use) => {
    const { api } = start(options);
    await api.endless().then(use);
    await collectUntil(() => expect(cancelled).toHaveBeenCalledOnce());
  });

  test("collection does not break a read that is waiting", async () => {
    const { api } = start(options);
    const text = api.late().then(textOf);
    await collect();
    open();
    expect(await text).toBe("late");
  });

  test("a WritableStream that is never closed is aborted and reported", async () => {
    const { api, warnings } = start(options);
    const abort = vi.fn();
    await api.ignore(new WritableStream({ abort }));
    await collectUntil(() => expect(abort).toHaveBeenCalledOnce());
    expect(warnings.splice(0)).toEqual([expect.stringContaining("WritableStream from an argument of ignore()")]);
  });

  test("a signal that nobody can abort any more is released while its stub lives", async () => {
    const { api } = start(options);
    using thing = await api.thing();
    await thing.ping();
    const idle = stats(api).questions + stats(api).imports;
    await thing.ping(new AbortController().signal);
    await collectUntil(() => expect(stats(api).questions + stats(api).imports).toBe(idle));
  });

  test("one long-lived signal in many calls leaves nothing behind", async () => {
    const { api, server } = start(options);
    const { signal } = new AbortController();
    await Promise.all(Array.from({ length: 50 }, () => api.ignore(signal)));
    await expectEmpty(api, server);
    expect(getEventListeners(signal, "abort")).toEqual([]);
  });
});

test("a session that goes on keeps no onBroken listener of a stub that has been disposed of", async () => {
  const { api } = linked({ open: () => () => new Thing() });
  using open = await api.open();
  using kept = await open();
  const listeners = [await open(), kept.dup()].map((stub) => {
    const listener = () => {};
    onBroken(stub, listener);
    stub[Symbol.dispose]();
    return new WeakRef(listener);
  });
  await collectUntil(() => expect(listeners.some((listener) => listener.deref())).toBe(false));
});
