import { describe, expect, test } from "vitest";
import { AnyPointer, decode, encode, listOf, types } from "../../../src/capnp.js";
import { fixture, generate } from "./support.js";

const project = generate({ "values.capnp": fixture("values.capnp"), "sink.capnp": fixture("kitchen-sink.capnp") });
const values = await project.load("values.ts");
const { Shape, Scalars, Defaults, Lists } = await project.load("sink.ts");
const { Chain, Holder, Pair, Point, Pointers, Tree } = values;

const roundTrip = (codec, value) => decode(codec, encode(codec, value));
const point = (fields = {}) => ({ x: 1, y: 0, name: "origin", ...fields });
const neither = { which: "neither", neither: null };

describe("defaults", () => {
  test("a struct that holds only its defaults is all zeros on the wire", () => {
    const defaults = roundTrip(Defaults, {});
    expect(defaults).toMatchObject({ flag: true, i8: -128, i64: -9007199254740993n, f64: 1e300, colour: "blue" });
    expect(new Set(encode(Defaults, { ...defaults, words: undefined }).subarray(16))).toEqual(new Set([0]));
  });

  test("a default uses all 32 bits of its field", () => {
    expect(roundTrip(values.Extremes, {})).toEqual({ lowest: -(2 ** 31), highest: 2 ** 31 - 1, minusOne: -1 });
    expect(encode(values.Extremes, { minusOne: 0 }).subarray(24, 28)).toEqual(Uint8Array.of(255, 255, 255, 255));
  });

  test("a null pointer reads as the default of its field, of whatever type", () => {
    const { any, ...rest } = roundTrip(Pointers, {});
    expect(any.as(Point)).toStrictEqual(point({ x: 0 }));
    expect(rest).toStrictEqual({
      bytes: Uint8Array.of(0, 255, 16),
      point: point({ y: 2 }),
      points: [point({ x: 3 }), point({ name: "b" })],
      grid: [[true, false], []],
      voids: [null, null],
      pair: { first: "one", second: point({ x: 2 }), choice: neither },
      empties: [{}, {}],
      notANumber: Number.NaN,
      infinite: -Infinity,
      minusZero: -0,
      rows: [[point({ y: 1 })], []],
    });
  });

  test("an empty value is not replaced by the default", () => {
    const empty = { bytes: new Uint8Array(0), points: [], point: { name: "" }, minusZero: 0 };
    expect(roundTrip(Pointers, empty)).toMatchObject(empty);
  });

  test("changing a default that was read does not change the next one", () => {
    const first = roundTrip(Pointers, {});
    first.bytes[0] = 9;
    first.points.pop();
    expect(roundTrip(Pointers, {})).toMatchObject({ bytes: Uint8Array.of(0, 255, 16), points: [{}, {}] });
  });

  test("a default that holds itself ends after one round", () => {
    expect(roundTrip(Chain, {})).toStrictEqual({ value: 0, next: { value: 1, next: undefined } });
  });

  test("defaults that multiply past the limit are refused by name", () => {
    const levels = Array.from({ length: 30 }, (_, i) => `struct S${i} { a @0 :S${i + 1} = (); b @1 :S${i + 1} = (); }`);
    const schema = `@0xf00dfeedf00dfeed; ${levels.join("\n")} struct S30 {}`;
    expect(() => generate({ "huge.capnp": schema })).toThrow(/huge\.capnp: .* over 100000 structs/);
  });
});

test("constants are plain values, with the defaults of what they leave out", () => {
  expect(values).toMatchObject({
    origin: point({ x: 0 }),
    big: 2n ** 64n - 1n,
    side: "right",
    nothing: null,
    names: ["a", "é"],
    blob: Uint8Array.of(104, 105),
    Pair_limit: 2,
  });
  expect(values.holder).toMatchObject({ before: point({ y: 5 }), inner: { point: point({ y: 2 }) }, after: 3 });
  expect(encode(Holder, values.holder)).toEqual(encode(Holder, roundTrip(Holder, { after: 3 })));
});

describe("unions", () => {
  test.each([
    [{}, { which: "point", point: null }],
    [{ circle: 0 }, { which: "circle", circle: 0 }],
    [{ which: "box" }, { which: "box", box: { width: 7, which: "square" } }],
    [{ box: { height: 2 } }, { which: "box", box: { which: "height", height: 2 } }],
    [{ which: "inner" }, { which: "inner", inner: undefined }],
    [{ fill: { which: "solid" } }, { fill: { which: "solid", solid: "green" } }],
  ])("%j is completed", (given, read) => {
    expect(roundTrip(Shape, given)).toMatchObject(read);
  });

  test("a member and an enumerant from a newer schema read as numbers, beside the other fields", () => {
    const shape = { which: 77, label: "new", fill: { which: "solid", solid: 9 }, origin: { x: 0, y: -1 } };
    expect(roundTrip(Shape, shape)).toStrictEqual(shape);
  });

  test("two members, a misspelt member and a misspelt enumerant are refused", () => {
    expect(() => encode(Shape, { circle: 1, parts: [] })).toThrow('both "circle" and "parts"');
    expect(() => encode(Shape, { which: "cicle" })).toThrow('"cicle" is not a member');
    expect(() => encode(Scalars, { colour: "pink" })).toThrow("red, green, blue");
  });
});

describe("generics", () => {
  test("a generic struct takes a codec for each parameter, and leaves a null one undefined", () => {
    const codec = Pair(types.text, listOf(Point));
    expect(roundTrip(codec, { second: [{}], choice: { swapped: { second: "x" } } })).toStrictEqual({
      first: undefined,
      second: [point()],
      choice: { which: "swapped", swapped: { first: undefined, second: "x", choice: neither } },
    });
  });

  test("arguments may be recursive, unbound, or spread over nested scopes", () => {
    const given = { children: { first: {}, second: [{}] }, tagged: { tag: { y: 4 }, first: "f" } };
    const tree = roundTrip(Tree, { ...given, loose: { first: AnyPointer.from(types.text, "any") } });
    expect(tree).toMatchObject(given);
    expect(tree.loose.first.as(types.text)).toBe("any");
  });

  test("a number cannot stand for a parameter", () => {
    expect(() => encode(Pair(types.int32, types.text), { first: 1 })).toThrow("generic parameter must be");
  });
});

test.each([
  [Scalars, { i8: 128 }, "Int8"],
  [Scalars, { u8: -1 }, "UInt8"],
  [Scalars, { i16: 0.5 }, "Int16"],
  [Scalars, { u16: 65536 }, "UInt16"],
  [Scalars, { i32: 2 ** 31 }, "Int32"],
  [Scalars, { u32: Number.NaN }, "UInt32"],
  [Scalars, { i64: 2n ** 63n }, "Int64"],
  [Scalars, { u64: 1 }, "UInt64"],
  [Scalars, { f32: "1" }, "Float32"],
  [Scalars, { f64: null }, "Float64"],
  [Scalars, { flag: "false" }, "Bool"],
  [Scalars, { words: 1 }, "Text"],
  [Scalars, { bytes: new Uint16Array(1) }, "Data"],
  [Lists, { texts: "abc" }, "List"],
  [Lists, { texts: new Set() }, "List"],
  [Lists, { flags: [1] }, "Bool"],
  [Lists, { structs: [1] }, "struct"],
  [Shape, { inner: "circle" }, "struct"],
])("a value that does not fit its field is refused, not coerced (%#)", (codec, value, type) => {
  expect(() => encode(codec, value)).toThrow(`does not fit a field of type ${type}.`);
});
