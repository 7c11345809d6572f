import * as ungap from "@ungap/structured-clone";
import fc from "fast-check";
import { expect, test } from "vitest";
import { anyValue, clone, hex, read, structure, v8Read, v8Write, write } from "./support.js";

const holds = (values, check) => fc.assert(fc.property(values, check), { seed: 15, numRuns: 400 });

test("V8 reads what we write", () => {
  holds(anyValue, (value) => void expect(structure(v8Read(write(value)))).toEqual(structure(value)));
});

test("we read what V8 writes", () => {
  holds(anyValue, (value) => void expect(structure(read(v8Write(value)))).toEqual(structure(value)));
});

test("a round trip agrees with @ungap/structured-clone", () => {
  const values = fc.anything({
    key: fc.stringMatching(/^[a-z0-9]{0,3}$/),
    withBigInt: true,
    withMap: true,
    withSet: true,
    withDate: false,
  });
  holds(values, (value) => {
    // It files records in a Map, where -0 and 0 are one key.
    fc.pre(!hex(write(value)).includes("4e0000000000000080"));
    expect(structure(clone(value))).toEqual(structure(ungap.deserialize(ungap.serialize(value))));
  });
});

test.each([
  ["integers", [0, -1, 63, 64, 2 ** 30 - 1, -(2 ** 30)]],
  ["BigInts", [0n, -1n, 2n ** 64n, -(2n ** 200n)]],
  ["aligned UTF-16", ["€", "a", "€", "€".repeat(64), "\ud800"]],
  ["records", { id: 1, name: "é", tags: ["a"], when: new Date(5), pattern: /a/giy }],
  ["views", [new Uint16Array([1, 2]).subarray(1), new ArrayBuffer(1, { maxByteLength: 300 })]],
])("we write %s byte for byte as V8 does", (_, value) => {
  expect(hex(write(value)).slice(4)).toBe(hex(v8Write(value)).slice(4));
});

test("an error's cause travels to and from V8", () => {
  const error = new TypeError("outer", { cause: { inner: new RangeError("inner") } });
  expect(structure(v8Read(write(error)))).toEqual(structure(error));
  expect(structure(read(v8Write(error)))).toEqual(structure(error));
});

test("every view of a resizable buffer keeps or follows its length as before, and the buffer is left intact", () => {
  const views = fc.tuple(
    fc.constantFrom(Uint8Array, Uint32Array, DataView),
    fc.constantFrom(16, 32),
    fc.constantFrom(0, 12),
    fc.boolean(),
  );
  holds(views, ([View, maxByteLength, offset, tracks]) => {
    const buffer = new ArrayBuffer(16, { maxByteLength });
    new Uint8Array(buffer).fill(7);
    const view = new View(buffer, offset, tracks ? undefined : (16 - offset) / (View.BYTES_PER_ELEMENT ?? 1));
    const bytes = write(view);
    expect(hex(buffer)).toBe("07".repeat(16));
    expect(bytes.at(-1)).toBe(tracks ? 3 : 2);
    const copy = read(bytes);
    expect(structure(copy)).toEqual(structure(view));
    copy.buffer.resize(maxByteLength);
    expect(copy.byteLength).toBe((tracks ? maxByteLength : 16) - offset);
  });
});
