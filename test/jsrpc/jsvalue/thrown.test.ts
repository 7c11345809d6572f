import { PassThrough } from "node:stream";
import { expect, test } from "vitest";
import { RpcError } from "../../../src/capnp/capability/error.js";
import { fromException, toException } from "../../../src/jsrpc/jsvalue/thrown.js";
import { enhanced, legacy } from "./value-support.js";

const caught = (thrown, settings = enhanced) => fromException(toException(thrown, settings), settings);

class Quota extends Error {
  name = "QuotaError";
  code = 42;
}

test.each([
  [new RangeError("too far"), "remote.jsg.RangeError: too far"],
  [new Quota("over"), "remote.jsg.Error: QuotaError: over"],
  [new DOMException("gone", "AbortError"), "remote.jsg.DOMException(AbortError): gone"],
  ["plain text", "remote.jsg.Error: plain text"],
])("%s has the reason that a Worker gives it", (thrown, reason) => {
  expect(toException(thrown, enhanced)).toMatchObject({ type: "failed", message: reason });
});

test("with enhanced errors a subclass keeps its name, code and cause", () => {
  const error = caught(new Quota("over", { cause: new TypeError("why") }));
  expect(error).toMatchObject({ name: "QuotaError", message: "over", code: 42, remote: true });
  expect(error.cause).toEqual(new TypeError("why"));
  expect(error.stack).toMatch(/^QuotaError: over\n/);
});

test("without them only the message survives", () => {
  const error = caught(new Quota("over", { cause: "why" }), legacy);
  expect([error.name, error.message, error.cause, { ...error }]).toEqual([
    "Error",
    "QuotaError: over",
    undefined,
    { remote: true },
  ]);
});

test("an AggregateError keeps its type either way, and its errors when enhanced", () => {
  const thrown = new AggregateError([new RangeError("one")], "all");
  expect(caught(thrown)).toBeInstanceOf(AggregateError);
  expect(caught(thrown).errors).toEqual([new RangeError("one")]);
  expect(caught(thrown, legacy)).toMatchObject({ name: "AggregateError", message: "all" });
});

test("a DOMException keeps its name and code either way", () => {
  for (const settings of [enhanced, legacy]) {
    const error = caught(new DOMException("a): b", "AbortError"), settings);
    expect(error).toBeInstanceOf(DOMException);
    expect([error.name, error.message, error.code, error.remote]).toEqual(["AbortError", "a): b", 20, true]);
  }
});

test("a thrown object arrives as itself, and a primitive as an Error", () => {
  expect(caught({ status: 404 })).toStrictEqual({ status: 404, remote: true });
  expect([5, null, undefined, Symbol("s")].map((thrown) => caught(thrown).message)).toEqual([
    "5",
    "null",
    "undefined",
    "Symbol(s)",
  ]);
});

test("properties that cannot travel are dropped one by one, in a cause too", () => {
  const cause = Object.assign(new TypeError("inner"), { socket: new WeakMap(), port: 80 });
  const thrown = Object.assign(new Quota("over", { cause }), { retry() {}, big: new Uint8Array(33 << 20) });
  Object.defineProperty(thrown, "broken", { get: () => JSON.parse("{") });
  const error = caught(thrown);
  expect(Object.keys(error).sort()).toEqual(["cause", "code", "remote"]);
  expect({ ...error.cause }).toEqual({ port: 80 });
});

test("values that throw when looked at still become exceptions", () => {
  const { proxy, revoke } = Proxy.revocable({}, {});
  revoke();
  expect(caught(proxy).message).toContain("has no text");
  expect(caught(Object.create(null), legacy).message).toContain("has no text");
  expect(caught(() => "source").message).toBe("A function was thrown.");
});

test("a throw, a disconnect and an overload are told apart, also after being thrown on", () => {
  const flags = (type) => ({ ...caught(fromException(new RpcError(type, "why"), legacy), legacy) });
  expect(flags("failed")).toEqual({ remote: true });
  expect(flags("disconnected")).toEqual({ remote: true, retryable: true });
  expect(flags("overloaded")).toEqual({ remote: true, overloaded: true });
});

test.each([
  "remote.jsg.TypeError: a; b\nc",
  "remote exception: remote exception: remote.jsg.TypeError: a; b\nc",
  "remote.broken.outputGateBroken; jsg.TypeError: a; b\nc",
  "expected x > 0 [0 > 0]; remote.jsg.TypeError: a; b\nc",
])("the prefixes of %j are removed", (reason) => {
  const error = fromException(new RpcError("failed", reason), enhanced);
  expect(error).toBeInstanceOf(TypeError);
  expect([error.message, error.remote]).toEqual(["a; b\nc", true]);
});

test.each([
  ["broken.outputGateBroken; jsg.Error: a", "failed", { durableObjectReset: true }],
  ["broken.inputGateBroken; jsg.Error: a", "disconnected", { durableObjectReset: true, retryable: true }],
  ["remote.broken.constructorFailed; jsg.Error: a", "failed", { durableObjectReset: true, remote: true }],
  ["broken.exceededMemory; not from JavaScript", "overloaded", { durableObjectReset: true, overloaded: true }],
  ["remote.jsg.Error: broken.a; only a message", "failed", { remote: true }],
])("%j has the flags that a Worker sees", (reason, type, flags) => {
  expect({ ...fromException(new RpcError(type, reason, [], true), enhanced) }).toEqual(flags);
});

test("an instance is copied beside a property that cannot travel, and the runtime's own types are not", () => {
  class Problem {
    field = "email";
  }
  const left = [new URL("http://a.test/"), new EventTarget(), Promise.resolve(), [].keys(), new Intl.Locale("en")];
  const thrown = Object.assign(new Error("m"), left, { problem: new Problem(), stream: new PassThrough() });
  expect({ ...caught(thrown) }).toStrictEqual({ problem: { field: "email" }, remote: true });
});

test("a local fault is a plain Error with its text and cause, and is not remote", () => {
  const cause = new Error("ECONNRESET");
  const error = fromException(
    Object.assign(new RpcError("disconnected", "expected more; got less"), { cause }),
    enhanced,
  );
  expect([error.constructor, error.message, error.cause]).toEqual([Error, "expected more; got less", cause]);
  expect({ ...error }).toEqual({ retryable: true });
});

test("a damaged detail falls back to the reason", () => {
  const { message, details } = toException(new RangeError("too far"), enhanced);
  const cut = details.map(({ detailId, data }) => ({ detailId, data: data.subarray(0, 5) }));
  expect(fromException(new RpcError("failed", message, cut), enhanced)).toMatchObject({
    name: "RangeError",
    message: "too far",
  });
});
