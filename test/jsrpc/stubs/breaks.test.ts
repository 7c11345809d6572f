import { RpcTarget, stats, WorkerEntrypoint } from "capnp-jsrpc";
import { describe, expect, test, vi } from "vitest";
import { bothProtocols, linked, settle, streamOf, textOf } from "../../support/link.js";

const never = () => new Promise(() => {});

test("a throw, a disconnect and an overload are told apart by their properties", async () => {
  const entrypoint = { fail: () => Promise.reject(new Error("no")), never };
  const flags = (call) => call.catch(({ remote, retryable, overloaded }) => ({ remote, retryable, overloaded }));
  expect(await flags(linked(entrypoint).api.fail())).toEqual({ remote: true });

  const { api, cut } = linked(entrypoint, {}, { limits: { maxCallsInFlight: 8 } });
  const calls = Array.from({ length: 8 }, () => flags(api.never()));
  expect(await calls.at(-1)).toMatchObject({ overloaded: true, retryable: undefined });
  cut();
  expect(await calls[0]).toEqual({ retryable: true });
});

test("a target passed to a call that fails before delivery is disposed of once", async () => {
  const { api } = linked({ fail: () => Promise.reject(new Error("no")) });
  const disposer = vi.fn();
  const target = () => Object.assign(() => {}, { [Symbol.dispose]: disposer });
  const failed = api.fail();
  await expect(failed.next(target())).rejects.toThrow("no");
  await expect(failed.next(target())).rejects.toThrow("no");
  await expect(api.fail([target(), Symbol()])).rejects.toMatchObject({ name: "DataCloneError" });
  await vi.waitFor(() => expect(disposer).toHaveBeenCalledTimes(3));
});

describe.each(bothProtocols)("by %s", (_, options) => {
  /** A conversation with a stream, a signal and a target in each direction. Returns what each came to. */
  async function converse(cutAt?: { direction: "up" | "down"; offset: number }) {
    const disposers = [];
    const outcomes = [];
    const texts = (stream, whole) =>
      outcomes.push(textOf(stream).then((text) => expect(text).toBe(whole), expectBreak));
    const expectBreak = (error) => expect(error).toMatchObject({ retryable: true });
    const aborts = (signal) => signal.aborted || outcomes.push(new Promise((resolve) => (signal.onabort = resolve)));
    class Tracked extends RpcTarget {
      [Symbol.dispose] = disposers[disposers.push(vi.fn()) - 1];
      async use({ stream, signal, writable, callback }) {
        texts(stream, "updata");
        aborts(signal);
        outcomes.push(streamOf("written").pipeTo(writable).catch(expectBreak));
        await callback.ping();
        return { stream: streamOf("down", "data"), other: new Tracked() };
      }
      ping() {}
    }
    class Api extends WorkerEntrypoint {
      open() {
        return new Tracked();
      }
    }

    const link = linked(Api, options);
    if (cutAt) {
      const wire = link[cutAt.direction];
      let left = cutAt.offset;
      wire.send = (chunk) => {
        wire.inbox.push(chunk.subarray(0, Math.max(left, 0)));
        left -= chunk.length;
        if (left < 0) link.cut();
      };
    }
    const { readable, writable } = new TransformStream();
    texts(readable, "written");
    const controller = new AbortController();
    using opened = link.api.open();
    try {
      const { signal } = controller;
      using result = await opened.use({ stream: streamOf("up", "data"), signal, writable, callback: new Tracked() });
      texts(result.stream, "downdata");
    } catch (error) {
      expectBreak(error);
    }
    controller.abort();
    await Promise.all(outcomes);
    opened[Symbol.dispose]();
    for (let turn = 0; turn < 50 && disposers.some(({ mock }) => mock.calls.length === 0); turn++) await settle();
    await Promise.all(outcomes);
    expect(disposers.map(({ mock }) => mock.calls.length)).toEqual(disposers.map(() => 1));
    return link;
  }

  test.each(["up", "down"] as const)(
    "cut at every byte going %s, no stream ends short, nothing hangs, and each disposer runs once",
    { timeout: 120_000 },
    async (direction) => {
      const whole = await converse();
      await settle();
      const length = whole[direction].sent.reduce((sum, chunk) => sum + chunk.length, 0);
      expect(length).toBeGreaterThan(1500);
      for (let offset = 0; offset < length; offset++) {
        const { api, server } = await converse({ direction, offset });
        if (offset < 1000) expect([stats(api).connections, stats(server).connections]).toEqual([0, 0]);
      }
    },
  );

  test("disposing of a binding rejects a pending call and a pending read", async () => {
    const { api } = linked({ never, quiet: () => new ReadableStream() }, options);
    const pending = [api.never(), (await api.quiet()).getReader().read()];
    api[Symbol.dispose]();
    for (const outcome of await Promise.allSettled(pending)) {
      expect(outcome.reason).toMatchObject({ message: expect.stringContaining("disposed") });
      expect(outcome.reason.retryable).toBeUndefined();
    }
    await expect(api.never()).rejects.toThrow("after being disposed");
  });
});
