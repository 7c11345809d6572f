import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { AnyPointer, anyPointer } from "../../../src/capnp/wire/any-pointer.js";
import { structOf, types } from "../../../src/capnp/wire/any-schema.js";
import { listOf, nullable, pointerOf } from "../../../src/capnp/wire/codecs.js";
import { decode, encode } from "../../../src/capnp/wire/formats/messages.js";
import { ascii, capability, chain, frame, Link, list, struct } from "./support.js";

const Holder = structOf(
  0,
  2,
  (r) => ({ own: r.capability(0), inner: r.pointer(1, anyPointer) }),
  (b, v) => {
    b.capability(0, v.own);
    b.pointer(1, anyPointer, v.inner);
  },
);
const Empty = structOf(
  0,
  0,
  () => ({}),
  () => {},
);

test("messages are laid out as the specification says", () => {
  expect(encode(Link, { id: 5, name: "a" })).toEqual(frame([struct(0, 1, 2), 5n, list(1, 2, 2), 0n, ascii("a")]));
  expect(encode(Empty, {})).toEqual(frame([struct(-1, 0, 0)]));
  expect(encode(listOf(Empty), [{}, {}])).toEqual(frame([list(0, 7, 0), struct(2, 0, 0)]));
  expect(encode(listOf(types.bool), [true, false, true])).toEqual(frame([list(0, 1, 3), 5n]));
  expect(encode(listOf(nullable(Empty)), [undefined, {}])).toEqual(frame([list(0, 6, 2), 0n, struct(-1, 0, 0)]));
});

test("text of any length and script survives, with a leading byte-order mark or a zero in it", () => {
  const texts = fc.oneof(fc.string({ maxLength: 60, size: "max" }), fc.string({ unit: "binary", maxLength: 60 }));
  fc.assert(
    fc.property(texts, (text) => decode(types.text, encode(types.text, text)) === text),
    { seed: 3, numRuns: 500, examples: [["\ufeffmark"], ["a\0b"]] },
  );
});

test.each(["Int8", "Int16", "Int32", "UInt8", "UInt16", "UInt32"])(
  "a bigint does not fit a field of type %s",
  (type) => {
    expect(() => encode(listOf(types[type.toLowerCase()]), [1n])).toThrow(
      new RangeError(`The value 1 (bigint) does not fit a field of type ${type}.`),
    );
  },
);

describe("AnyPointer", () => {
  test("values stay whole while later ones fill, outgrow or fail in the slab that they share", () => {
    const values = Array.from({ length: 300 }, (_, id) => ({
      id,
      name: "x".repeat((id * id) % 20_000),
      next: chain(2),
    }));
    const pointers = values.map((value) => {
      expect(() => AnyPointer.from(Link, { id: 0xffffffff, name: "junk", next: { id: -1 } })).toThrow("UInt32");
      return AnyPointer.from(Link, value);
    });
    expect(pointers.map((pointer) => pointer.as(Link))).toEqual(values);
  });

  test("a getter may encode another value in the middle of one", () => {
    const outer = {
      id: 1,
      get name() {
        return AnyPointer.from(types.text, "inner").as(types.text);
      },
      next: chain(1),
    };
    expect(AnyPointer.from(Link, outer).as(Link)).toEqual({ id: 1, name: "inner", next: chain(1) });
  });

  test.each([
    [listOf(Link), [chain(3), chain(1)]],
    [listOf(types.bool), Array.from({ length: 67 }, (_, i) => i % 3 === 0)],
    [listOf(types.int16), [-1, 2, -3]],
    [listOf(types.void), [null, null]],
    [listOf(listOf(types.text)), [["a"], [], ["", "b"]]],
    [listOf(Empty), [{}]],
    [types.data, new Uint8Array(1001).fill(7)],
    [Empty, {}],
  ])("a copy has the same bytes as the value written directly (%#)", (codec, value) => {
    expect(encode(anyPointer, AnyPointer.from(codec, value))).toEqual(encode(codec, value));
  });

  test("a copy renumbers capabilities for the table of its new message", () => {
    const [first, second] = [{ name: "first" }, { name: "second" }];
    const outer = AnyPointer.from(Holder, { own: first, inner: AnyPointer.from(Holder, { own: second }) });
    expect(outer.caps).toEqual([first, second]);
    expect(outer.as(Holder).inner.as(Holder).own).toBe(second);
    const found = [[0], [1, 0], [], [1], [1, 1], [0, 0], [9]].map((path) => outer.capabilityAt(path));
    expect(found).toEqual([first, second, ...Array(5).fill(undefined)]);
  });

  test("without a table, a capability keeps its index in a copy, reads as null and cannot be written", () => {
    const bytes = frame([capability(9)]);
    const Capability = pointerOf(
      (r) => r.capability(0),
      (b, v) => b.capability(0, v),
    );
    expect(encode(anyPointer, decode(anyPointer, bytes))).toEqual(bytes);
    expect(decode(Capability, bytes)).toBeUndefined();
    expect(() => encode(Capability, {})).toThrow("params or results of a call");
  });

  test("a plain value in its place is refused with the remedy", () => {
    expect(() => encode(Holder, { inner: { id: 1 } })).toThrow("AnyPointer.from(codec, value)");
  });
});
