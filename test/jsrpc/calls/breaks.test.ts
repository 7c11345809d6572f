import { describe, expect, test, vi } from "vitest";
import { cutAtEach } from "../../support/cuts.js";
import { eventually } from "../../support/eventually.js";
import { bothProtocols, linked } from "../../support/link.js";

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
  await eventually(() => expect(disposer).toHaveBeenCalledTimes(3));
});

describe.each(bothProtocols)("by %s", (_, options) => {
  test.each(["up", "down"] as const)(
    "cut at each end of every frame going %s, no stream ends short, nothing hangs, and each disposer runs once",
    (direction) => cutAtEach(options, direction, (start, end) => [start, start + 1, end - 1]),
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
