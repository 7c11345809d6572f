import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { expect, test } from "vitest";
import { convert } from "../../../src/codegen/convert/convert.js";
import { describedStruct } from "../../../src/codegen/convert/schema-codecs.js";
import { ascii, far, frame, list, struct } from "../../capnp/wire/support.js";
import { ID, requestFor } from "../support.js";

const SCHEMA = `${ID}struct Note { id @0 :UInt32; text @1 :Text; boxed @2 :Box(List(Text)); } struct Box(T) { all @0 :T; }`;

function run(from, to, chunks: Iterable<Uint8Array>, short = true): Promise<Buffer> {
  const codec = describedStruct(requestFor(SCHEMA), "Note");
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

test("a struct that the schema lacks is named beside those that it has", () => {
  expect(() => describedStruct(requestFor(SCHEMA), "note")).toThrow("did you mean 'Note'?");
  expect(() => describedStruct(requestFor(SCHEMA), "Letter")).toThrow("it has Note, Box");
});
