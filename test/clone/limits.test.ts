import fc from "fast-check";
import { expect, test } from "vitest";
import { anyValue, clone, read, unhex, write } from "./support.js";

const MIB = 1024 * 1024;

function nested(depth, wrap = (inner) => [inner]) {
  let value = null;
  for (let level = 0; level < depth; level++) value = wrap(value);
  return value;
}

test("31 MiB travels, and 33 MiB fails at the sender with the size, the limit and the advice to stream", () => {
  expect(clone(new Uint8Array(31 * MIB)).length).toBe(31 * MIB);
  for (const value of [new Uint8Array(33 * MIB), "a".repeat(33 * MIB)]) {
    expect(() => write(value)).toThrow(/346030\d\d bytes .* 33554432 \(maxValueBytes\).*ReadableStream/);
  }
});

test("the size limit is exact at both ends", () => {
  const bytes = write("abc", { maxValueBytes: 7 });
  expect(read(bytes, { maxValueBytes: 7 })).toBe("abc");
  expect(() => write("abc", { maxValueBytes: 6 })).toThrow("maxValueBytes");
  expect(() => read(bytes, { maxValueBytes: 6 })).toThrow("maxValueBytes");
});

test.each([
  ["arrays", (inner) => [inner]],
  ["objects", (inner) => ({ inner })],
  ["Sets", (inner) => new Set([inner])],
  ["causes", (cause) => new Error("", { cause })],
])("%s nest up to the default depth and no further, at both ends", (_, wrap) => {
  expect(clone(nested(1000, wrap))).toBeTypeOf("object");
  expect(() => write(nested(1001, wrap))).toThrow("1000 (maxValueDepth)");
  expect(() => read(write(nested(1001, wrap), { maxValueDepth: 1001 }))).toThrow("1000 (maxValueDepth)");
});

test("a view at the deepest level is accepted or refused alike at both ends", () => {
  const limits = { maxValueDepth: 2 };
  expect(read(write([Buffer.of(1), Uint8Array.of(2)], limits), limits)).toHaveLength(2);
  expect(() => write([[Buffer.of(1)]], limits)).toThrow("maxValueDepth");
});

test("a stack overflow under a raised limit fails only that value", () => {
  const limits = { maxValueDepth: 1e6 };
  expect(() => write(nested(200_000), limits)).toThrow(RangeError);
  expect(() => read(unhex(`ff0f${"4101".repeat(200_000)}`), limits)).toThrow(RangeError);
  expect(clone([{ a: 1 }])).toEqual([{ a: 1 }]);
});

test("a BigInt over the limit fails at both ends", () => {
  const limits = { maxBigIntBytes: 8 };
  expect(read(write(2n ** 64n - 1n, limits), limits)).toBe(2n ** 64n - 1n);
  expect(() => write(2n ** 64n, limits)).toThrow("maxBigIntBytes");
  expect(() => read(write(2n ** 64n), limits)).toThrow("maxBigIntBytes");
});

test.each([
  ["a dense array", "41 ffffffff0f", "cut short"],
  ["a string", "22 ffffffff0f", "cut short"],
  ["a buffer", "42 ffffffffff7f", "cut short"],
  ["a sparse array", "61 ffffffff7f", "too long"],
  ["a varint", "49 ffffffffffffffffffff01", "too long"],
  ["a resizable buffer's maximum", "7e 00 ffffffff0f", "maxValueBytes"],
  ["a view", "4201 00 5642 00 02 00", "does not fit"],
  ["an array's element", "6101 49d00f 30 400101", "past the end"],
  ["a reference", "5e05", "has not been read"],
])("a false length or index in %s is refused", (_, bytes, message) => {
  expect(() => read(unhex(`ff0f${bytes}`))).toThrow(message);
});

test.each([
  ["long sparse arrays", "61 80808008 4000 80808008"],
  ["objects with a high index", "6f 49d00f 30 7b01"],
  ["objects with a high index as a string", "6f 220431303030 30 7b01"],
])("%s take memory in proportion to their bytes", (_, item) => {
  const bytes = unhex(`ff0f 41904e ${item.repeat(10_000)} 2400904e`);
  gc();
  const before = process.memoryUsage().heapUsed;
  const value = read(bytes);
  gc();
  expect((process.memoryUsage().heapUsed - before) / value.length).toBeLessThan(1000);
});

test("a flood of objects that cost far more than their bytes is refused", () => {
  expect(() => read(unhex(`ff0f 27 ${"7e0000".repeat(9000)}`))).toThrow("maxValueBytes");
});

test("every truncation of a value is refused", () => {
  const check = (value) => {
    // The wrapper matters: a buffer cut off just before its view is a whole value.
    const bytes = write([value]);
    const step = Math.ceil(bytes.length / 100);
    for (let end = bytes.length - 1; end >= 0; end -= step) {
      expect(() => read(bytes.subarray(0, end))).toThrow("Unable to deserialize");
    }
  };
  fc.assert(fc.property(anyValue, check), { seed: 8, numRuns: 60 });
});

test("mutated bytes decode or fail with an error of ours", () => {
  const edits = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 20, maxLength: 20 });
  const check = (value, changes) => {
    const original = write(value);
    for (const [position, byte] of changes) {
      try {
        read(original.with(position % original.length, byte));
      } catch (error) {
        expect(error.message).toMatch(/^Unable to deserialize|\(max\w+\)/);
      }
    }
  };
  fc.assert(fc.property(anyValue, edits, check), { seed: 8, numRuns: 150 });
});
