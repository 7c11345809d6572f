import { FixedLengthStream, RpcTarget, stats } from "capnp-jsrpc";
import { describe, expect, test } from "vitest";
import { referenceOf } from "../../src/jsrpc/stubs/reference.js";
import { sink } from "../support/releases.js";
import { EMPTY_TABLES, startGateway } from "./support.js";

const gateway = await startGateway();
const old = await startGateway({ binary: sink.binary, compatibilityDate: "2024-04-03" });

describe.each([
  ...["class", "target", "stub", "binding", "object-stub", "object"].map((kind) => [kind, "current", gateway]),
  ...["class", "binding", "object"].map((kind) => [kind, "old", old]),
])("served as a %s by the %s release", (kind, _, worker) => {
  test("methods and getters are reached, and own properties are not", async () => {
    using api = worker.open(kind);
    expect([await api.add(1, 2), await api.answer, await api.counter("").increment()]).toEqual([3, 42, 1]);
    for (const name of ["secret", "env", "ctx"]) await expect(api[name]).rejects.toThrow(/does not implement/);
  });

  test("the members of a native stub itself are out of reach", async () => {
    using api = worker.open(kind);
    using counter = await api.counter("");
    const paths = ["dup", "constructor", "__proto__", "toString", "increment.then", "increment.call", "__proto__.dup"];
    for (const path of paths) {
      await expect(referenceOf(counter).invoke(path.split("."), []).promise(), path).rejects.toThrow(TypeError);
    }
    for (const name of ["connect", "id", "name", "dup", "alarm"]) {
      await expect(referenceOf(api).invoke([name], undefined).promise(), name).rejects.toThrow(TypeError);
    }
    expect(await counter.value).toBe(0);
  });

  test("native targets and stubs go out at any depth, and are disposed of once", async () => {
    using api = worker.open(kind);
    const result = await api.nested(kind);
    expect([await result.list[0].increment(), await result.map.get("stub").value]).toEqual([1, 0]);
    // workerd runs no disposer once the session is over.
    using _keepsTheSession = result.other.dup();
    result[Symbol.dispose]();
    await expect.poll(() => api.disposals(kind).then(Number)).toBe(2);
  });

  test("the caller's functions and targets arrive as native stubs, and plain results hold nothing", async () => {
    class Tree extends RpcTarget {
      get value() {
        return 1;
      }
      get tree() {
        return { leaf: () => 2 };
      }
    }
    using api = worker.open(kind);
    expect(await api.callBack((n) => ({ n: n + 1 }), 1)).toEqual({ native: true, result: { n: 2 } });
    expect(await api.read(new Tree())).toEqual([1, 2]);
    await expect.poll(() => stats(api)).toMatchObject(EMPTY_TABLES);
  });

  test("requests, responses, headers and Blobs cross both ways", async () => {
    using api = worker.open(kind);
    const body = { method: "PUT", body: "sent" };
    const values = [new Request("http://a.test/", body), new Response("given"), new Headers({ a: "b" })];
    // The oldest release cannot pass a Blob through a native call.
    if (worker === gateway || kind !== "binding") values.push(new Blob(["kept"]));
    const read = (value) => (value.text ? value.text() : value.get("a"));
    const texts = await Promise.all((await api.echo(values)).map(read));
    expect(texts).toEqual(["sent", "given", "b", "kept"].slice(0, values.length));
  });

  test("streams cross both ways", async () => {
    using api = worker.open(kind);
    expect(await new Response(await api.echo(new Blob(["to ", "and fro"]).stream())).text()).toBe("to and fro");
  });
});

test("the disposer of a native result runs when the caller disposes of it, or goes", async () => {
  const api = gateway.open("object-stub");
  const disposals = async () => (await gateway.report()).disposals;
  const [first] = [await api.lease("first"), await api.lease("second")];
  await api.add(0, 0);
  expect(await disposals()).not.toHaveProperty("first");
  first[Symbol.dispose]();
  await expect.poll(disposals).toHaveProperty("first", 1);
  expect(await disposals()).not.toHaveProperty("second");
  api[Symbol.dispose]();
  await expect.poll(disposals).toHaveProperty("second", 1);
});

test("of the native results that are never disposed of, only the newest are kept", async () => {
  using api = gateway.open("object-stub", { limits: { maxCallsInFlight: 20 } });
  for (let index = 0; index < 22; index++) await api.lease(`kept ${index}`);
  const disposed = async () => Object.keys((await gateway.report()).disposals).filter((name) => /^kept/.test(name));
  await expect.poll(disposed).toEqual(["kept 0", "kept 1"]);
});

test("bindings, Durable Object stubs, promises and properties in a result are stubs", async () => {
  using api = gateway.open("class");
  using result = await api.natives("natives");
  const [{ binding, room, promise, property }] = result;
  expect([await binding.add(1, 2), await room.bump(), await room.bump(), await property(2, 2)]).toEqual([3, 1, 2, 4]);
  expect([await promise.increment(), await promise.value]).toEqual([1, 1]);
  expect(await (await binding.fetch("http://api/page")).text()).toBe("http://api/page");
});

test("a binding from ctx.exports is a stub, which its caller cannot call to choose props", async () => {
  using api = gateway.open("class");
  using served = gateway.open("loopback");
  using returned = await api.loopback();
  const choice = { props: { user: "root" } };
  for (const stub of [served, returned]) {
    await expect.soft(referenceOf(stub).invoke([], [choice]).promise()).rejects.toThrow("is not a function");
  }
  expect([await served.add(1, 2), await returned.add(1, 2), await api.loopback().add(1, 2)]).toEqual([3, 3, 3]);
});

test("a class has the Worker's env and exports, and its waitUntil outlasts the connection", async () => {
  {
    using api = gateway.open("class");
    expect([await api.viaExports(), await api.passOn("add", 1, 1)]).toEqual([3, 2]);
    await api.later("waited");
  }
  await expect.poll(async () => (await gateway.report()).disposals.waited).toBe(1);
});

test.each(["class", "binding"])("fetch() reaches a %s, with its body", async (kind) => {
  using api = gateway.open(kind);
  expect(await (await api.fetch("http://api/", { method: "POST", body: "hello" })).text()).toBe("hello");
});

test("a stream's length is known to workerd, and is still known when the stream comes back", async () => {
  using api = gateway.open("class");
  const { readable, writable } = new FixedLengthStream(3);
  const written = new Blob(["abc"]).stream().pipeTo(writable);
  const response = await api.passOn("fetch", "http://api/", { method: "POST", body: await api.echo(readable) });
  expect([await response.text(), response.headers.get("length"), await written]).toEqual(["abc", "3", undefined]);
});

test("a signal works in a served class, and the refusal of one in a native call names the flag", async () => {
  using api = gateway.open("class");
  using binding = gateway.open("binding");
  const { signal } = new AbortController();
  expect(await api.aborted(signal)).toBe(false);
  await expect(binding.aborted(signal)).rejects.toThrow("enable_abortsignal_rpc");
  await expect(api.passOn("aborted", signal)).rejects.toThrow("enable_abortsignal_rpc");
});

test("workerd has logged nothing", () => expect([gateway.stderr(), old.stderr()]).toEqual(["", ""]));
