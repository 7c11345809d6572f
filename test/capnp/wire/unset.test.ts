import assert from "node:assert/strict";
import { inspect } from "node:util";
import { expect, test } from "vitest";
import { AnyPointer, decode, encode, has, listOf, toJson, types, view } from "../../../src/capnp.js";
import { fixture, generate, load } from "../../codegen/typescript/support.js";
import { frame, list } from "./support.js";

const { Patch, Filled, Outer, renaming, nested } = await load(`
  struct Patch { name @0 :Text; tags @1 :List(Text); blob @2 :Data; count @3 :UInt8; }
  struct Filled {
    name @0 :Text = "x"; tags @1 :List(Text) = ["a"]; blob @2 :Data = "b"; patch @3 :Patch = (count = 1);
    others @4 :List(Text) = ["c"]; any @5 :AnyPointer = .renaming;
  }
  struct Outer { inner :group { note @0 :Text; } union { word @1 :Text; words @2 :List(Text); } filled @3 :Filled; }
  const renaming :Patch = (name = "a");
  const nested :Outer = (words = [], filled = (tags = ["a"]));
`);

const reread = (codec, value) => decode(codec, encode(codec, value));
const setFields = (value) => Object.keys(value).filter((key) => has(value, key));

test.each([
  [Patch, {}],
  [Patch, { name: "", tags: [], blob: new Uint8Array(0) }],
  [Filled, {}],
  [Filled, { name: "x", tags: ["a"], blob: Uint8Array.of(98), patch: { count: 1 } }],
  [Filled, { name: "", tags: [] }],
  [Outer, { which: "word", filled: {} }],
  [Outer, { which: "words", inner: { note: "" } }],
])("a message that is decoded and encoded again has the same bytes (%#)", (codec, value) => {
  expect(encode(codec, reread(codec, value))).toEqual(encode(codec, value));
});

test("has tells an unset field from an empty one, and from one that is set to its default", () => {
  expect(setFields(reread(Patch, {}))).toEqual(["count"]);
  expect(setFields(reread(Patch, { name: "", tags: [], blob: new Uint8Array(0) }))).toHaveLength(4);
  expect(setFields(reread(Filled, {}))).toEqual([]);
  expect(setFields(reread(Filled, { name: "x", tags: ["a"] }))).toEqual(["name", "tags"]);
  const outer = reread(Outer, { word: "" });
  expect([has(outer, "word"), has(outer, "words"), has(outer.inner, "note")]).toEqual([true, false, false]);
  expect(() => has(Patch, outer)).toThrow('as in has(book, "title")');
});

test("an unset field reads as it always has, and its mark cannot be seen", () => {
  const plain = { name: "", tags: [], blob: new Uint8Array(0), count: 0 };
  const patch = reread(Patch, {});
  assert.deepEqual(patch, plain);
  expect(inspect(patch, { showHidden: true })).toBe(inspect(plain, { showHidden: true }));
  expect(Reflect.ownKeys(patch)).toEqual(Object.keys(plain));
});

test("a field becomes set when it is changed, however deep the change", () => {
  const [patch, filled] = [reread(Patch, {}), reread(Filled, {})];
  patch.name = "new";
  patch.tags.push("t");
  patch.blob = new Uint8Array(0);
  filled.name = "";
  filled.blob[0] = 1;
  filled.patch.tags.push("deep");
  expect(setFields(reread(Patch, patch))).toEqual(["name", "tags", "blob", "count"]);
  expect(setFields(filled)).toEqual(["name", "blob", "patch"]);
  expect(reread(Filled, filled)).toMatchObject({ name: "", blob: Uint8Array.of(1), patch: { tags: ["deep"] } });
  expect(reread(Patch, {}).tags).toEqual([]);
});

test("what stood in for one field keeps its value in a field with another default", () => {
  const [patch, filled] = [reread(Patch, {}), reread(Filled, {})];
  expect(reread(Filled, patch)).toMatchObject({ name: "", tags: [], blob: new Uint8Array(0) });
  expect(reread(Patch, filled)).toMatchObject({ name: "x", tags: ["a"] });
  expect(reread(Filled, { others: filled.tags }).others).toEqual(["a"]);
});

test("a spread copy keeps all but Text unset", () => {
  expect(setFields(reread(Patch, { ...reread(Patch, {}) }))).toEqual(["name", "count"]);
});

test.each([
  ["Text", types.text],
  ["Data", types.data],
  ["lists", listOf(types.uint8)],
])("null elements of a list of %s stay null", (name, element) => {
  const bytes = frame([list(0, 6, 2), 0n, list(0, 2, name === "Text" ? 1 : 0), ...(name === "Text" ? [0n] : [])]);
  for (const values of [decode(listOf(element), bytes), view(listOf(element), bytes)]) {
    expect([has(values, 0), has(values, 1)]).toEqual([false, true]);
    expect(encode(listOf(element), values)).toEqual(bytes);
  }
});

test("a constant encodes as it was written", () => {
  expect(renaming).toStrictEqual({ name: "a", tags: [], blob: new Uint8Array(0), count: 0 });
  expect(encode(Patch, renaming)).toEqual(encode(Patch, { name: "a" }));
  expect(encode(Outer, nested)).toEqual(encode(Outer, { words: [], filled: { tags: ["a"] } }));
  expect(setFields(AnyPointer.from(Patch, renaming).as(Patch))).toEqual(["name", "count"]);
});

test("code that release 0.1 generated still reads, writes and calls, within the new budget", async () => {
  const { Row, Store, Table } = await generate({
    "empty.capnp": "@0xf00dfeedf00dfeed;",
    "released.ts": fixture("released-0.1.ts.txt"),
  }).load("released.ts");
  using store = Store.serve({ put: ({ row }) => ({ table: { rows: [row] } }) });
  const { table } = await store.put({ row: { pair: { first: "a" } } });
  expect(table.rows).toMatchObject([{ name: "", tags: [], size: "large", pair: { first: "a" } }]);
  expect(decode(Row, encode(Row, { name: "p" }, { format: "packed" }), { format: "packed" }).weights).toHaveLength(16);

  const emptyRows = new Uint8Array(Uint32Array.of(0, 3, 0, 1 << 16, 1, 7, (1 << 20) << 2, 0).buffer);
  expect(() => decode(Table, emptyRows)).toThrow("maxDecodedBytes");
  expect(() => toJson(Row, {})).toThrow("Run jsrpc codegen again");
  expect(() => view(Row, encode(Row, {}))).toThrow("Run jsrpc codegen again");
});
