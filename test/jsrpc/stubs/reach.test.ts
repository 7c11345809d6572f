import { RpcTarget, WorkerEntrypoint } from "capnp-jsrpc";
import { expect, test } from "vitest";
import { referenceOf } from "../../../src/jsrpc/stubs/reference.js";
import { linked } from "../../support/link.js";

class Target extends RpcTarget {
  own = "secret";
  method() {}
}

class Api extends WorkerEntrypoint {
  get target() {
    return new Target();
  }
  get plain() {
    return { classic: new Function(), Target };
  }
  echo(value) {
    return value;
  }
}

/** Sends any path, as a peer that is not bound by our proxies can. */
const send = (api, path, args?) => referenceOf(api).invoke(path, args).promise();

test.each([
  "env",
  "ctx",
  "ctx.props",
  "constructor",
  "__proto__",
  "__proto__.echo",
  "toString",
  "__lookupGetter__",
  "echo.constructor",
  "echo.call",
  "echo.bind",
  "echo.__proto__",
  "target.own",
  "target.constructor",
  "target.__proto__",
  "target.hasOwnProperty",
  "plain.__proto__",
  "plain.constructor",
  "plain.Target.prototype",
  "plain.Target.prototype.method",
  "plain.classic.prototype",
  "plain.classic.caller",
  "plain.classic.arguments",
])("%s can be neither read nor called", async (path) => {
  const { api } = linked(Api, {}, { env: { KEY: "secret" } });
  for (const args of [undefined, []]) {
    await expect(send(api, path.split("."), args)).rejects.toMatchObject({
      name: "TypeError",
      message: expect.stringMatching(/does not implement|reserved/),
    });
  }
});

test("the entrypoint itself can be neither read nor called", async () => {
  const { api } = linked(Api);
  await expect(send(api, [], undefined)).rejects.toThrow("without a name");
  await expect(send(api, [], [])).rejects.toThrow("not a function");
});

test.each(["caller", "callee"])("the %s refuses a path or a value over its limits, by name", async (end) => {
  const strict = { limits: { maxPathLength: 2, maxExternals: 2, maxValueBytes: 200, maxValueDepth: 4 } };
  const { api } = end === "caller" ? linked(Api, strict, {}) : linked(Api, {}, strict);
  const streams = () => Array.from({ length: 3 }, () => new ReadableStream());
  await expect(api.a.b.c()).rejects.toThrow("maxPathLength");
  await expect(api.echo([() => {}, () => {}, () => {}])).rejects.toThrow("maxExternals");
  await expect(api.echo(streams())).rejects.toThrow("maxExternals");
  await expect(api.echo("x".repeat(300), new ReadableStream())).rejects.toThrow("maxValueBytes");
  await expect(api.echo([[[[[]]]]], new ReadableStream())).rejects.toThrow("maxValueDepth");
  expect(await api.echo(1)).toBe(1);
});

test("raising the limit on values makes room in the frames too", async () => {
  const { api } = linked({ size: (bytes) => bytes.length }, { limits: { maxValueBytes: 70 << 20 } });
  expect(await api.size(new Uint8Array(65 << 20))).toBe(65 << 20);
});

test("a stack stays home unless sendStacks sends it", async () => {
  const thrower = {
    fail: function secretFunction() {
      throw new Error("no");
    },
  };
  const stackWith = (options) =>
    linked(thrower, {}, options)
      .api.fail()
      .catch(({ stack }) => stack);
  expect(await stackWith({})).not.toContain("secretFunction");
  expect(await stackWith({ sendStacks: true })).toContain("secretFunction");
});

test("a plain-object entrypoint's functions get one argument, env and ctx", async () => {
  const entrypoint = { show: (value, env, ctx) => [value, env, ctx.props] };
  const { api } = linked(entrypoint, {}, { env: { A: 1 }, props: { role: "admin" } });
  expect(await api.show("x")).toEqual(["x", { A: 1 }, { role: "admin" }]);
  await expect(api.show("x", { A: "forged" })).rejects.toThrow("takes one argument");
});
