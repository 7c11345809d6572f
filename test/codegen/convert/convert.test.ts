import { join } from "node:path";
import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { expect, test } from "vitest";
import { compileSchemas } from "../../../src/codegen/compile.js";
import { convert } from "../../../src/codegen/convert/convert.js";
import { indented } from "../../../src/codegen/convert/json-text.js";
import { describedCodec, rootTypeOf } from "../../../src/codegen/convert/schema-codecs.js";
import { ascii, far, frame, list, struct } from "../../capnp/wire/support.js";
import { ID, project } from "../support.js";

const SCHEMA = `${ID}struct Note { id @0 :UInt32; text @1 :Text; boxed @2 :Box(List(Text)); } struct Box(T) { all @0 :T; }
  using Memo = Note; using Other = import "other.capnp"; enum Kind { plain @0; }`;
const OTHER = "@0xf00dfeedf00dfeee; struct Point { x @0 :Int8; }";

function codecOf(rootType: string) {
  const schema = join(project({ "main.capnp": SCHEMA, "other.capnp": OTHER }), "main.capnp");
  return describedCodec(rootTypeOf(compileSchemas([schema], { rootType }).request));
}

function run(from, to, chunks: Iterable<Uint8Array>, short = true, codec = codecOf("Note")): Promise<Buffer> {
  return buffer(convert(Readable.from(chunks), { from, to, codec, short }));
}

const singly = (bytes: Uint8Array) => Array.from(bytes, (byte) => Uint8Array.of(byte));
const NOTES = '{"id":1,"text":"é}\\"{\\\\"}\n{"id":2,"boxed":{"all":["a",""]}}\n';

test.each([
  ["UTF-8", Buffer.from(NOTES)],
  ["UTF-8 with a byte-order mark on each line", Buffer.from(NOTES.replace(/^\{/gm, "\ufeff{"))],
  ["UTF-16 with CRLF", Buffer.from(`\ufeff${NOTES.replaceAll("\n", "\r\n")}`, "utf16le")],
  ["big-endian UTF-16 without a mark", Buffer.from(NOTES, "utf16le").swap16()],
])("JSON messages in %s are read, however the input is cut", async (_, bytes) => {
  expect(String(await run("json", "json", [bytes]))).toBe(NOTES);
  expect(String(await run("packed", "json", singly(await run("json", "packed", singly(bytes)))))).toBe(NOTES);
});

test("laid out on several lines, JSON says the same", async () => {
  const pretty = await run("json", "json", [Buffer.from(NOTES)], false);
  expect(String(pretty)).toContain('{\n  "id": 1,\n  "text": "é}');
  expect(String(await run("json", "json", [pretty]))).toBe(NOTES);
});

test("a string of millions of escapes is laid out as it is", () => {
  const text = JSON.stringify(`${"\n".repeat(6e6)},\\`);
  expect(indented(`{"a":${text},"b":1}`) === `{\n  "a": ${text},\n  "b": 1\n}`).toBe(true);
});

test("between binary formats, segments are joined and fields that the schema lacks are kept", async () => {
  const root = [5n, 6n, list(0, 2, 2), ascii("a")];
  const segmented = frame([far(1, 0)], [struct(0, 2, 1), ...root]);
  expect(await run("binary", "binary", [segmented])).toEqual(Buffer.from(frame([struct(0, 2, 1), ...root])));
});

test.each(["binary", "packed", "flat", "json"])("no %s input gives no output", async (from) => {
  expect(await run(from, "json", [])).toHaveLength(0);
});

test.each([
  ['{}\n{"id": 1,}', "starts on line 2 cannot be read. It is not valid JSON"],
  ['{}\n\n{"id": -1}', "starts on line 3 cannot be read. In the JSON, at $.id"],
  ['{"id": {', "cut short, inside the object that starts on line 1"],
  ["[{}, {}]", "with no array or commas around them"],
  ["{} x", 'line 1: expected a JSON object, but found "x"'],
  ['{"text": "caf\xe9"}', "legacy code page"],
  ["\0\0\0\0\0\0\0\0", "the input is binary"],
])("the input %j is refused with its cause", async (text, message) => {
  await expect(run("json", "binary", [Buffer.from(text, "latin1")])).rejects.toThrow(message);
});

test.each([
  ["Memo", '{"id":1}'],
  ["Other.Point", '{"x":1}'],
  ["Box(List(Other.Point))", '{"all":[{"x":1}]}'],
  ["Box", "{}"],
])("the type %s is read as the schema would read it", async (type, json) => {
  expect(String(await run("json", "json", [Buffer.from(json)], true, codecOf(type)))).toBe(`${json}\n`);
});

test.each([
  ["note", "TYPE:1:1: error: 'note' is not defined; did you mean 'Note'?"],
  ["Kind", "'Kind' is not a struct"],
  ["Box(Text, Text)", "takes 1 generic parameter, not 2"],
  ["Note Box", "expected the end of the type"],
  ["", "expected the name of a struct"],
])("the type %j is refused with its cause", (type, message) => {
  expect(() => codecOf(type)).toThrow(message);
});
