import { stats } from "capnp-jsrpc";
import { connect } from "capnp-jsrpc/node";
import { afterAll, describe, expect, test, vi } from "vitest";
import { startWorker } from "./support.js";

const worker = await startWorker(new URL("gateway.js", import.meta.url), {
  durableObjects: { ROOMS: "Room" },
  extra: { bindings: ['(name = "API", service = (name = "main", entrypoint = "Api"))'] },
});
afterAll(() => worker.stop());

describe.each(["class", "target", "binding", "object-stub", "object"])("served as a %s", (kind) => {
  const open = () => connect(`${worker.ws}/${kind}`);

  test("methods and getters are reached, and own properties are not", async () => {
    using api = open();
    expect([await api.add(1, 2), await api.answer, await api.counter("").increment()]).toEqual([3, 42, 1]);
    for (const name of ["secret", "env", "ctx"]) await expect(api[name]).rejects.toThrow(/does not implement/);
  });

  test("native targets and stubs go out at any depth, and are disposed of once", async () => {
    using api = open();
    const result = await api.nested(kind);
    expect([await result.list[0].increment(), await result.map.get("stub").value]).toEqual([1, 0]);
    // workerd runs no disposer once the session is over.
    using _keepsTheSession = result.other.dup();
    result[Symbol.dispose]();
    await vi.waitFor(async () => expect(await api.disposals(kind)).toBe(2));
  });

  test("a callback arrives as a native stub, and plain results hold nothing", async () => {
    using api = open();
    expect(await api.callBack((n) => ({ n: n + 1 }), 1)).toEqual({ native: true, result: { n: 2 } });
    await vi.waitFor(() => expect(stats(api)).toMatchObject({ questions: 0, answers: 0, imports: 0, exports: 0 }));
  });
});

test("workerd has logged nothing", () => expect(worker.stderr()).toBe(""));
