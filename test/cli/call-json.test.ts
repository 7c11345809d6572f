import { deserialize } from "@ungap/structured-clone";
import fc from "fast-check";
import { expect, test } from "vitest";
import { toJson } from "../../src/cli/json.js";
import { OpaqueHandle } from "../../src/features/worker-values/channel-token.js";
import { HostTag } from "../../src/jsrpc/jsvalue/tags.js";

const parsed = async (value) => JSON.parse(await toJson(value));

test("whatever JSON can hold comes out as JSON.stringify gives it", async () => {
  const property = fc.asyncProperty(fc.json(), async (text) => (await toJson(JSON.parse(text))) === text);
  await fc.assert(property, { seed: 7, examples: [['{"__proto__":{"a":1},"toJSON":2,"then":3}']] });
});

test.each([
  [undefined, "undefined", undefined],
  [Number.NaN, "number", "NaN"],
  [-Infinity, "number", "-Infinity"],
  [-0, "number", "-0"],
  [2n ** 64n, "bigint", "18446744073709551616"],
  [new Date(0), "Date", "1970-01-01T00:00:00.000Z"],
  [new Date(Number.NaN), "Date", null],
  [/a/g, "RegExp", "/a/g"],
  [new Map([["a", 1n]]), "Map", [["a", { $type: "bigint", value: "1" }]]],
  [new Set([1]), "Set", [1]],
  [new OpaqueHandle(HostTag.serviceStub, Uint8Array.of(1)), "OpaqueHandle", undefined],
  [Object("text"), "String", "text"],
  [Uint8Array.of(0, 104, 105).subarray(1), "Uint8Array", "aGk="],
  [Uint8Array.of(104, 105).buffer, "ArrayBuffer", "aGk="],
  [new Blob(["hi"], { type: "a/b" }), "Blob", { type: "a/b", bytes: "aGk=" }],
  [Object.assign(new Array(1e9), { 5: 1 }), "Array", { 5: 1, length: 1e9 }],
  [new RangeError("no", { cause: 1 }), "Error", { name: "RangeError", message: "no", cause: 1 }],
  [new Headers({ a: "b" }), "Headers", [["a", "b"]]],
  [new Request("http://a/"), "Request", { method: "GET", url: "http://a/", headers: [] }],
  [new Response(null, { status: 201 }), "Response", { status: 201, headers: [] }],
])("value %# is tagged in its place", async (inner, $type, value) => {
  expect(await parsed({ plain: 1, inner })).toEqual({ plain: 1, inner: { $type, value } });
});

test("an object that appears twice is no cycle", async () => {
  const shared = { a: 1 };
  expect(await toJson([shared, shared])).toBe('[{"a":1},{"a":1}]');
});

test("a cycle comes out as records that restore it, with NaN kept", async () => {
  const node = { size: Number.NaN, links: new Set() };
  node.links.add(node);
  const { $type, value } = await parsed(node);
  const restored = deserialize(value);
  expect([$type, restored.size]).toEqual(["StructuredClone", { $type: "number", value: "NaN" }]);
  expect(restored.links.value[0]).toBe(restored);
});
