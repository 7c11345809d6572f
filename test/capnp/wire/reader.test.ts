import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { anyPointer } from "../../../src/capnp/wire/any-pointer.js";
import { structOf, types } from "../../../src/capnp/wire/any-schema.js";
import { listOf } from "../../../src/capnp/wire/codecs.js";
import { decode, encode } from "../../../src/capnp/wire/formats/messages.js";
import { ascii, capability, chain, far, frame, Link, list, struct } from "./support.js";

const Links = listOf(Link);
const copy = (bytes: Uint8Array, limits = {}) => encode(anyPointer, decode(anyPointer, bytes, limits));

describe.each([
  ["read in place", decode],
  ["copied through an AnyPointer", (codec, bytes) => decode(codec, copy(bytes))],
])("%s", (_, read) => {
  test.each([
    ["a null root", frame([0n]), {}],
    ["an empty struct", frame([struct(-1, 0, 0)]), {}],
    ["an older struct without pointers", frame([struct(0, 1, 0), 5n, ascii("beyond")]), { id: 5 }],
    ["an older struct without data", frame([struct(0, 0, 1), list(0, 2, 2), ascii("a")]), { name: "a" }],
    [
      "a newer, larger struct",
      frame([struct(0, 2, 3), 5n, 99n, list(2, 2, 2), 0n, list(0, 5, 1), ascii("a")]),
      { id: 5, name: "a" },
    ],
    ["a pointer that leads backwards", frame([struct(1, 0, 1), ascii("a"), list(-2, 2, 2)]), { name: "a" }],
    ["a far pointer", frame([far(1, 1)], [0n, struct(0, 1, 0), 5n]), { id: 5 }],
    [
      "a double-far pointer, then a near one from where it lands",
      frame([far(2, 0, true)], [0n, 5n, list(0, 2, 2), ascii("a")], [far(1, 1), struct(0, 1, 1)]),
      { id: 5, name: "a" },
    ],
    ["a double-far pointer to an empty struct", frame([far(1, 0, true)], [far(0, 0), 0n]), {}],
  ])("%s is understood", (_, bytes, fields) => {
    expect(read(Link, bytes)).toEqual({ id: 0, name: "", ...fields });
  });

  test("a chain through as many segments as are allowed is followed", () => {
    const segments = Array.from({ length: 511 }, (_, i) => [struct(0, 1, 2), BigInt(i + 1), 0n, 0n]);
    segments[510][3] = far(200, 0);
    expect(read(Link, frame([far(511, 0)], ...segments))).toMatchObject({ id: 511, next: { id: 200 } });
  });

  test("a list of structs is found behind a double-far pointer", () => {
    const bytes = frame([far(1, 0, true)], [far(2, 0), list(0, 7, 2)], [struct(2, 1, 0), 3n, 4n]);
    expect(read(Links, bytes)).toMatchObject([{ id: 3 }, { id: 4 }]);
  });

  test("a list of numbers, texts or voids stands for one of structs that start with them", () => {
    expect(read(Links, encode(listOf(types.uint32), [1, 2, 3]))).toMatchObject([{ id: 1 }, { id: 2 }, { id: 3 }]);
    expect(read(Links, encode(listOf(types.text), ["a"]))).toEqual([{ id: 0, name: "a" }]);
    expect(read(Links, encode(listOf(types.void), [null]))).toEqual([{ id: 0, name: "" }]);
    expect(read(Links, encode(listOf(types.uint16), [1, 2]))).toMatchObject([{ id: 0 }, { id: 0 }]);
  });

  test("a list of structs stands for one of their first fields", () => {
    const bytes = encode(Links, [chain(1), chain(2)]);
    expect(read(listOf(types.uint32), bytes)).toEqual([1, 2]);
    expect(read(listOf(types.text), bytes)).toEqual(["link 1", "link 2"]);
  });

  test.each([
    ["a struct past the end", Link, frame([struct(0, 1, 2), 0n]), "outside its segment"],
    ["a struct before the start", Link, frame([struct(-2, 1, 0)]), "outside its segment"],
    ["a struct in the next segment", Link, frame([struct(0, 1, 0)], [5n]), "outside its segment"],
    ["the furthest offset", Link, frame([struct(2 ** 29 - 1, 0xffff, 0xffff)]), "outside its segment"],
    ["the longest list", Links, frame([list(0, 5, 2 ** 29 - 1)]), "outside its segment"],
    ["a far pointer to no segment", Link, frame([far(1, 0)]), "missing segment"],
    ["a landing pad past the end", Link, frame([far(1, 1)], [0n]), "outside its segment"],
    ["half a double landing pad", Link, frame([far(1, 0, true)], [far(0, 0)]), "outside its segment"],
    ["a far pointer to itself", Link, frame([far(0, 0)]), "landing pad is invalid"],
    ["a double pad that is near", Link, frame([far(1, 0, true)], [struct(0, 0, 0), 0n]), "landing pad is invalid"],
    ["a pad of an unknown kind", Link, frame([far(1, 0)], [7n]), "landing pad is invalid"],
    ["a pointer of an unknown kind", Link, frame([7n]), "unknown kind"],
    ["a list for a struct", Link, frame([list(0, 2, 0)]), "a list stands where a struct belongs"],
    ["a capability for a list", Links, frame([capability(0)]), "a capability stands where a list belongs"],
    ["a tag that claims too much", Links, frame([list(0, 7, 1), struct(2, 1, 0), 0n]), "does not match its tag"],
    ["a tag that is no struct", Links, frame([list(0, 7, 0), list(0, 0, 0)]), "does not match its tag"],
    ["bits for structs", Links, frame([list(0, 1, 1), 1n]), "elements of another type"],
    ["bytes for bits", listOf(types.bool), frame([list(0, 2, 1), 1n]), "elements of another type"],
    ["narrower numbers", listOf(types.uint32), frame([list(0, 3, 1), 1n]), "elements of another type"],
    ["numbers for pointers", listOf(types.text), frame([list(0, 5, 1), 1n]), "elements of another type"],
    ["text without its zero", types.text, frame([list(0, 2, 2), ascii("ab")]), "zero byte"],
    ["text of no bytes", types.text, frame([list(0, 2, 0)]), "zero byte"],
    ["words for data", types.data, frame([list(0, 5, 1), 1n]), "not a list of bytes"],
    ["a struct that holds itself", Link, frame([struct(0, 0, 2), 0n, struct(-2, 0, 2)]), "maxPointerDepth (64)"],
  ])("%s is refused", (_, codec, bytes, message) => {
    expect(() => read(codec, bytes)).toThrow(message);
  });
});

describe("limits", () => {
  test("nesting is allowed up to maxPointerDepth", () => {
    expect(decode(Link, encode(Link, chain(64)))).toEqual(chain(64));
    expect(() => decode(Link, encode(Link, chain(65)))).toThrow("maxPointerDepth");
    expect(decode(Link, encode(Link, chain(65)), { maxPointerDepth: 65 })).toEqual(chain(65));
  });

  test("pointers that share their target each count towards maxTraversalBytes", () => {
    const pointers = Array.from({ length: 10 }, (_, i) => list(9 - i, 2, 80));
    const bytes = frame([list(0, 6, 10), ...pointers, ...Array(10).fill(0n)]);
    expect(decode(listOf(types.data), bytes, { maxTraversalBytes: 880 })).toHaveLength(10);
    expect(() => decode(listOf(types.data), bytes, { maxTraversalBytes: 879 })).toThrow("maxTraversalBytes");
    expect(() => copy(bytes, { maxTraversalBytes: 879 })).toThrow("maxTraversalBytes");
  });

  test("elements that take no bytes count towards maxListLength, over all lists together", () => {
    expect(() => decode(Links, frame([list(0, 0, 2 ** 29 - 1)]))).toThrow("maxListLength");
    expect(() => decode(Links, frame([list(0, 7, 0), struct(2 ** 29, 0, 0)]))).toThrow("maxListLength");
    const nested = frame([list(0, 6, 3), ...Array(3).fill(list(0, 0, 10))]);
    expect(decode(listOf(Links), nested, { maxListLength: 33 }).flat()).toHaveLength(30);
    expect(() => decode(listOf(Links), nested, { maxListLength: 32 })).toThrow("maxListLength (32)");
  });

  test("each read of an AnyPointer has the whole budget", () => {
    const pointer = decode(anyPointer, encode(Links, [{}, {}]), { maxListLength: 2, maxTraversalBytes: 56 });
    expect([pointer.as(Links).length, pointer.as(Links).length]).toEqual([2, 2]);
  });
});

test("a damaged message gives a value or one of our own errors", () => {
  const Mixed = structOf(
    0,
    2,
    (r) => [r.list(0, Link), r.list(1, listOf(types.bool))],
    (b) => {
      b.list(0, Link, [chain(3), chain(1)]);
      b.list(1, listOf(types.bool), [[true], [false, true]]);
    },
  );
  const whole = encode(Mixed, {});
  const changes = fc.array(fc.tuple(fc.integer({ min: 8, max: whole.length - 1 }), fc.nat(255)), { minLength: 1 });
  const outcomes = { values: 0, errors: 0 };
  for (const each of fc.sample(changes, { seed: 2, numRuns: 1500 })) {
    const bytes = whole.slice();
    for (const [offset, byte] of each) bytes[offset] = byte;
    for (const source of [() => bytes, () => copy(bytes)]) {
      try {
        decode(Mixed, source(), { maxListLength: 1000 });
        outcomes.values++;
      } catch (error) {
        expect(error.message).toMatch(/^Malformed Cap'n Proto message|exceeds limits/);
        outcomes.errors++;
      }
    }
  }
  expect(Math.min(outcomes.values, outcomes.errors)).toBeGreaterThan(100);
});
