import { AsyncLocalStorage } from "node:async_hooks";
import { expect, test, vi } from "vitest";
import { drop, failure, Probe, probe, tick } from "../rpc/probe.js";
import { call, finish, serving } from "../rpc/scripted-peer.js";

const user = new AsyncLocalStorage();

test("methods, abort listeners and disposers see no store of whoever made the connection, or of each other", async () => {
  const seen = [];
  const look = () => {
    seen.push(user.getStore());
    user.enterWith("intruder");
  };
  const overrides = {
    note: look,
    child: () => ({ cap: Probe.serve({ [Symbol.dispose]: look }) }),
    hang: (_, { signal }) => new Promise((end) => signal.addEventListener("abort", () => end(look()))),
  };
  await user.run("dialer", async () => {
    const { peer } = await serving({}, overrides);
    await peer.say(call(1, 0, "note", {}), call(2, 0, "child", {}), call(3, 0, "hang"), finish(2), finish(3));
    await peer.say(call(1, 0, "note", {}));
    expect(user.getStore()).toBe("dialer");
  });
  expect(seen).toEqual([undefined, undefined, undefined, undefined]);
});

test("a call that waited behind a write does not start in that write's context", async () => {
  const { client } = probe({
    async write() {
      user.enterWith("writer");
    },
    note: () => ({ tags: user.getStore() ? [1] : [] }),
  });
  client.write({});
  expect((await user.run("caller", () => client.note())).tags).toEqual([]);
  drop(client);
});

const fault = new Error("a mistake");
const faults = {
  throws() {
    throw fault;
  },
  rejects: () => Promise.reject(fault),
};

test.each(Object.entries(faults))("a disposer or an abort listener that %s is only logged", async (_, fail) => {
  const logged = vi.mocked(console.error).mockImplementation(() => {});
  const client = Probe.serve({
    hang(_, { signal }) {
      signal.addEventListener("abort", fail);
      signal.onabort = fail;
      return new Promise((end) => signal.addEventListener("abort", () => end({})));
    },
    [Symbol.dispose]: fail,
  });
  const pending = client.hang();
  await tick();
  drop(pending, client);
  await tick();
  expect(logged.mock.calls.map(([error]) => error.cause ?? error)).toEqual([fault, fault, fault]);
  logged.mockReset();
});

test("a method whose getter throws fails only its call", async () => {
  const client = Probe.serve(Object.defineProperty({}, "note", { get: faults.throws }));
  expect((await failure(client.note())).cause).toBe(fault);
  drop(client);
});
