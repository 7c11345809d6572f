import { expect, test } from "vitest";
import { deserialize, serialize } from "../../../src/presets/serialize.js";
import { structure, unhex } from "../../clone/support.js";
import { storedValues } from "./stored-values.js";
import stored from "./stored-values.json" with { type: "json" };

async function contents(value) {
  if (value instanceof Headers) return ["Headers", ...value];
  if (value instanceof Request) return ["Request", value.url, value.method, value.redirect, ...value.headers];
  if (value instanceof Response) return ["Response", value.status, value.statusText, ...value.headers];
  if (value instanceof Blob) return ["Blob", value.type, await value.text()];
  if (value instanceof Error) return [structure(value), value.name, value.code, structure(value.errors)];
  return structure(value);
}

test.each(Object.entries(storedValues))("%s stored by the first release still opens", async (name, value) => {
  const expected = await contents(value);
  expect(await contents(deserialize(unhex(stored[name])))).toEqual(expected);
  expect(await contents(deserialize(serialize(value)))).toEqual(expected);
});

test("what only a Worker makes, stored by the second release, still opens", () => {
  const [object, checksums] = deserialize(unhex(stored.r2Object));
  expect(object).toMatchObject({ httpEtag: '"e"', uploaded: new Date(5), httpMetadata: { contentType: "text/plain" } });
  expect(checksums.toJSON()).toEqual({ md5: "01ff" });
  const { name, message, stack, quota, requested, x } = deserialize(unhex(stored.quotaExceededError));
  expect([name, message, stack, quota, requested, x]).toEqual(["QuotaExceededError", "m", "s", 1, null, 1]);
});

test("the bytes have a buffer to themselves", () => {
  const bytes = serialize([1, 2]);
  expect([bytes.byteOffset, bytes.buffer.byteLength]).toEqual([0, bytes.length]);
});

test.each([
  ["function or stub", () => {}],
  ["ReadableStream", new ReadableStream()],
  ["ReadableStream", new Response("body")],
  ["WritableStream", new WritableStream()],
  ["AbortSignal", new AbortController().signal],
])("a live %s cannot be stored", (name, live) => {
  expect(() => serialize({ live })).toThrow(new RegExp(`cannot store a live ${name}.*value\\.live`));
});

test("bytes that need an external fail by its name", () => {
  expect(() => deserialize(unhex("ff0f5c03"))).toThrow('"ReadableStream" cannot be received here');
});

test("anything but a Uint8Array is refused", () => {
  for (const input of ["ff0f30", null, new ArrayBuffer(3)])
    expect(() => deserialize(input)).toThrow("takes a Uint8Array");
});
