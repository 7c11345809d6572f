import { getEventListeners, once } from "node:events";
import { openAsBlob } from "node:fs";
import { currentCall, RpcStub, RpcTarget, WorkerEntrypoint, withCallOptions } from "capnp-jsrpc";
import { connect, serve } from "capnp-jsrpc/node";
import { describe, expect, test, vi } from "vitest";
import { eventually } from "../../support/eventually.js";
import { bothProtocols, expectEmpty, failure, linked, settle } from "../../support/link.js";

function service() {
  const seen = { signals: [], log: [], disposed: vi.fn(), canceled: vi.fn() };
  const late = {};
  late.promise = new Promise((resolve) => (late.resolve = resolve));
  const withMembers = (Base) =>
    class extends Base {
      never() {
        seen.signals.push(currentCall().signal);
        return new Promise(() => {});
      }
      note(value) {
        return seen.log.push(value);
      }
      async late() {
        await late.promise;
        const stream = new ReadableStream({ start: (out) => out.enqueue(Uint8Array.of(1)), cancel: seen.canceled });
        return { thing: Object.assign(() => {}, { [Symbol.dispose]: seen.disposed }), stream };
      }
      metadata() {
        return Object.fromEntries(currentCall().metadata);
      }
      get path() {
        return currentCall().path;
      }
      thing() {
        return new Thing();
      }
      bundle() {
        return { target: new Thing(), stub: new RpcStub(new Thing()) };
      }
      async callBack(callback) {
        return (await failure(callback())).name;
      }
      async tooLate() {
        await null;
        currentCall();
      }
    };
  class Thing extends withMembers(RpcTarget) {}
  return { Api: withMembers(WorkerEntrypoint), seen, finish: late.resolve };
}

describe.each(bothProtocols)("by %s", (_, options) => {
  describe.each([
    ["a binding", (api) => api],
    ["a stub", (api) => api.thing().then((stub) => stub)],
  ])("on %s", (_name, open) => {
    test("a call that takes too long rejects, aborts the callee's signal, and disturbs no other", async () => {
      const { Api, seen } = service();
      const { api, server } = linked(Api, options);
      const remote = await open(api);
      const [first, slow, last] = [remote.note(1), withCallOptions(remote, { timeoutMs: 5 }).never(), remote.note(2)];
      expect(await failure(slow)).toMatchObject({ name: "TimeoutError", message: expect.stringContaining("never") });
      await eventually(() => expect(seen.signals[0].aborted).toBe(true));
      expect([await first, await last, await remote.note(3)]).toEqual([1, 2, 3]);
      if (remote !== api) remote[Symbol.dispose]();
      await expectEmpty(api, server);
    });

    test("a signal rejects at once with its own reason, and the late result is disposed of", async () => {
      const { Api, seen, finish } = service();
      const { api, down } = linked(Api, options);
      const remote = await open(api);
      const controller = new AbortController();
      const call = withCallOptions(remote, { signal: controller.signal }).late();
      await settle();
      down.paused = true;
      const reason = new RangeError("enough");
      const { stack } = reason;
      controller.abort(reason);
      expect(await failure(call)).toBe(reason);
      expect(reason.stack).toBe(stack);
      await settle();
      finish();
      await eventually(() =>
        expect([seen.disposed.mock.calls.length, seen.canceled.mock.calls.length]).toEqual([1, 1]),
      );
      if (remote !== api) remote[Symbol.dispose]();
    });

    test("a result that crosses the cancellation is disposed of too", async () => {
      const { Api, seen, finish } = service();
      const { api, down } = linked(Api, options);
      const remote = await open(api);
      const controller = new AbortController();
      down.paused = true;
      const call = withCallOptions(remote, { signal: controller.signal }).late();
      finish();
      await settle();
      await settle();
      controller.abort();
      await failure(call);
      down.resume();
      await eventually(() =>
        expect([seen.disposed.mock.calls.length, seen.canceled.mock.calls.length]).toEqual([1, 1]),
      );
      if (remote !== api) remote[Symbol.dispose]();
    });
  });
});

describe.each(bothProtocols)("by %s, a method that runs on after a timeout", (_, options) => {
  test.each([
    ["its caller aborts it", "stop"],
    ["its caller has let go of the session", expect.objectContaining({ name: "AbortError" })],
  ])("has the signal in its arguments aborted once %s", async (_when, reason) => {
    const signals = [];
    const wait = (signal) => signals.push(signal) && once(signal, "abort");
    const { api, server } = linked({ open: () => wait }, options);
    const controller = new AbortController();
    {
      using stub = await api.open();
      await failure(withCallOptions(stub, { timeoutMs: 5 })(controller.signal));
      await api.open().then((other) => other[Symbol.dispose]());
      expect(signals[0].aborted).toBe(false);
      if (reason === "stop") controller.abort(reason);
    }
    await eventually(() => expect(signals[0].reason).toEqual(reason));
    await server.close({ timeoutMs: Infinity });
  });
});

test.each([
  ["without interceptors", {}],
  ["after an interceptor that waited", { interceptors: { incoming: [(_, next) => settle().then(next)] } }],
])("a result that waits for its Blob is disposed of once when its call is canceled, %s", async (_, options) => {
  const controller = new AbortController();
  const blob = Object.assign(await openAsBlob("LICENSE"), { arrayBuffer: () => new Promise(() => controller.abort()) });
  const disposed = vi.fn();
  const { api, server } = linked({ get: () => ({ blob, [Symbol.dispose]: disposed }) }, options);
  await failure(withCallOptions(api, { signal: controller.signal }).get());
  await expectEmpty(api, server);
  await eventually(() => expect(disposed).toHaveBeenCalledOnce());
});

test("a call whose signal has already aborted is never sent", async () => {
  const { Api, seen } = service();
  const { api } = linked(Api);
  expect(await failure(withCallOptions(api, { signal: AbortSignal.abort("no") }).note(1))).toBe("no");
  await api.note(2);
  expect(seen.log).toEqual([2]);
});

test.each([
  ["without interceptors", {}],
  ["through an interceptor", { interceptors: { outgoing: [(_, next) => next()] } }],
])("a call that times out while its Blob is being read holds up no other, %s", async (_, options) => {
  const { Api, seen } = service();
  const { api } = linked(Api, options, {});
  const blob = Object.assign(await openAsBlob("LICENSE"), { arrayBuffer: () => new Promise(() => {}) });
  using stub = await api.thing();
  for (const remote of [stub, api]) {
    const [slow, later] = [withCallOptions(remote, { timeoutMs: 5 }).note(blob), remote.note("later")];
    expect((await failure(slow)).name).toBe("TimeoutError");
    await later;
  }
  expect(seen.log).toEqual(["later", "later"]);
});

test("one signal serves many calls without a listener for each, and keeps none afterwards", async () => {
  const { api } = linked(service().Api);
  const { signal } = new AbortController();
  const calls = Array.from({ length: 50 }, (_, index) => withCallOptions(api, { signal }).note(index));
  expect(getEventListeners(signal, "abort")).toHaveLength(1);
  await Promise.all(calls);
  expect(getEventListeners(signal, "abort")).toHaveLength(0);
});

test("an end's timeoutMs is the default for its calls and callbacks, and a view replaces it", async () => {
  const { Api, finish } = service();
  const { api } = linked(Api, { timeoutMs: 5 });
  const patient = withCallOptions(api, { timeoutMs: Infinity });
  const waiting = patient.late();
  expect((await failure(api.never())).name).toBe("TimeoutError");
  expect(await patient.callBack(() => new Promise(() => {}))).toBe("TimeoutError");
  finish();
  using result = await waiting;
  await result.stream.cancel();
});

test("options reach calls that are pipelined, and duplicates, but not the original or an awaited result", async () => {
  const { api } = linked(service().Api);
  const view = withCallOptions(api, { metadata: { user: "ada" } });
  using thing = view.thing();
  using bundle = view.bundle();
  const ada = { user: "ada" };
  expect(await Promise.all([thing.metadata(), bundle.target.metadata(), bundle.stub.metadata()])).toEqual([
    ada,
    ada,
    ada,
  ]);
  expect([await thing.metadata(), await (await thing).metadata(), await api.metadata()]).toEqual([ada, {}, {}]);
  using twin = withCallOptions(await thing, { metadata: ada }).dup();
  expect(await twin.metadata()).toEqual(ada);
  using slow = withCallOptions(api, { timeoutMs: 5 }).never();
  expect((await failure(slow.next.step())).name).toBe("TimeoutError");
});

test("awaiting a view of a promise goes by its options too", async () => {
  const { Api, seen } = service();
  const { api } = linked(Api, { timeoutMs: 60_000 });
  expect((await failure(withCallOptions(api.never(), { timeoutMs: 5 }))).name).toBe("TimeoutError");
  expect(await failure(withCallOptions(api.never(), { signal: AbortSignal.abort("no") }))).toBe("no");
  expect(await withCallOptions(api.note(1), { timeoutMs: 60_000 })).toBe(1);
  await eventually(() => expect(seen.signals.map(({ aborted }) => aborted)).toEqual([true, true]));
});

test("a view of a view keeps both signals, and the newer metadata name by name", async () => {
  const { api } = linked(service().Api);
  const controller = new AbortController();
  const outer = withCallOptions(api, { signal: controller.signal, metadata: { a: "1", b: "1" } });
  const inner = withCallOptions(outer, { signal: new AbortController().signal, metadata: [["B", "é"]] });
  expect(await inner.metadata()).toEqual({ a: "1", b: "é" });
  const call = inner.never();
  controller.abort("outer");
  expect(await failure(call)).toBe("outer");
});

test("a view is sent as the stub that it stands for", async () => {
  const { api } = linked({
    use: (stub) => stub.metadata(),
    open: () => new RpcStub({ metadata: () => [...currentCall().metadata] }),
  });
  using stub = await api.open();
  expect(await api.use(withCallOptions(stub, { metadata: { a: "1" } }))).toEqual([]);
});

test.each(["caller", "callee"])("metadata over the %s's limit fails that call alone", async (end) => {
  const limited = { limits: { maxMetadataBytes: 100 } };
  const { Api, seen } = service();
  const { api } = linked(Api, end === "caller" ? limited : {}, end === "callee" ? limited : {});
  await expect(
    withCallOptions(api, { metadata: { a: "x".repeat(100) } })
      .note(1)
      .then(),
  ).rejects.toThrow("maxMetadataBytes");
  await api.note(2);
  expect(seen.log).toEqual([2]);
});

test("currentCall() serves getters, and says when it is read too late", async () => {
  const { api } = linked(service().Api);
  expect(await api.path).toEqual(["path"]);
  expect((await failure(api.tooLate())).message).toContain("before its first await");
  expect(() => currentCall()).toThrow("before its first await");
});

test("the callee's signal aborts when the connection breaks, and never after the call has returned", async () => {
  const { Api, seen } = service();
  let kept = null;
  const { api, cut } = linked(
    class extends Api {
      keep() {
        kept = currentCall();
      }
    },
  );
  await api.keep();
  const call = api.never();
  await settle();
  cut();
  await failure(call);
  await settle();
  expect([seen.signals[0].aborted, kept.signal.aborted]).toEqual([true, false]);
});

test("a view's signal and deadline apply to fetch()", async () => {
  const { api } = linked({ fetch: () => new Promise(() => {}) });
  expect((await failure(withCallOptions(api, { timeoutMs: 5 }).fetch("http://a.test/"))).name).toBe("TimeoutError");
  expect(await failure(withCallOptions(api, { signal: AbortSignal.abort("no") }).fetch("http://a.test/"))).toBe("no");
});

test.each([
  [{ timeout: 5 }, 'Unknown option "timeout"'],
  [{ timeoutMs: "5" }, "timeoutMs must be"],
  [{ signal: {} }, "AbortSignal"],
  [{ metadata: { a: "secret\nline" } }, /^metadata must map valid header names/],
])("the options %j are refused", (options, message) => {
  using stub = new RpcStub({});
  expect(() => withCallOptions(stub, options)).toThrow(message);
  expect(() => withCallOptions({}, {})).toThrow("takes a stub");
});

describe("rpc_dispose_cancels_call", () => {
  test("a call on a binding that is disposed of as it is made leaves no session behind", async () => {
    const { Api } = service();
    const options = { compatibilityFlags: ["rpc_dispose_cancels_call"] };
    await using server = await serve(Api, options);
    using api = connect(server.address, options);
    for (let round = 0; round < 2; round++) {
      api.never()[Symbol.dispose]();
      await api.note(1);
      await expectEmpty(api, server);
    }
  });

  test.each([
    [{}, false],
    [{ compatibilityDate: "2027-01-11" }, false],
    [{ compatibilityDate: "2027-01-12" }, true],
    [{ compatibilityFlags: ["rpc_dispose_cancels_call"] }, true],
  ])("with %j, disposing of a pending promise cancels it: %s", async (options, cancels) => {
    const { Api, seen } = service();
    const { api, cut } = linked(Api, options);
    const call = api.never();
    const outcome = vi.fn();
    call.catch((error) => outcome(error.name));
    await settle();
    call[Symbol.dispose]();
    await settle();
    await settle();
    expect([outcome.mock.calls, seen.signals[0].aborted]).toEqual([cancels ? [["AbortError"]] : [], cancels]);
    cut();
  });
});
