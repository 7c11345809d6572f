import { expect, test } from "vitest";
import { openFrame, readRoot } from "../../../src/capnp/wire/frames.js";
import { anyPointer, decode, encode, listOf, types } from "../../../src/capnp.js";
import { DEFAULT_WIRE_LIMITS, resolveLimits } from "../../../src/options/wire-limits.js";
import { load } from "../../codegen/typescript/support.js";
import { frame, list, struct } from "./support.js";

const fields = (count: number, type: string) =>
  Array.from({ length: count }, (_, i) => `f${i} @${i} :${type};`).join("");
const schema = await load(`
  struct Lists { ${fields(10, "List(Text)")} }
  struct Texts { ${fields(3, "Text")} }
  struct Flags { ${fields(60, "Bool")} }
  struct Form { ${fields(22, "Text")} }
  struct Tags { tags @0 :List(Text); }
  struct Empty {}
  struct Wide { ${fields(128, "Bool")} }
  struct Longs { ${fields(6, "UInt64")} }
  struct Floats { ${fields(6, "Float64 = 0.5")} }
  struct Weights { weights @0 :List(UInt32) = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16]; }
  struct Entry { value @0 :AnyPointer; }
  struct Record { name @0 :Text; blob @1 :Data; tags @2 :List(Text); any @3 :AnyPointer; }
`);
const { Entry, Record } = schema;

const emptyStructs = (count: number) => frame([list(0, 7, 0), struct(count, 0, 0)]);

test("a message of 32 bytes cannot become a million large objects", () => {
  expect(() => decode(listOf(schema.Flags), emptyStructs(1 << 20))).toThrow("exceeds limits.maxDecodedBytes");
  expect(() => decode(listOf(schema.Weights), emptyStructs(1000), { maxDecodedBytes: 1e5 })).toThrow("maxDecodedBytes");
});

const record = { name: "a name of some length", blob: Uint8Array.of(1), tags: ["ab", "cd"] };
const price = "twenty-five or thirty € a day";
const copies = (count: number, codec, value) => () => encode(listOf(codec), Array(count).fill(value));
const unset = (count: number) => () => emptyStructs(count);

/** What the heap gives back when the values go. Other garbage disturbs that, so two rounds in a row must agree. */
function heapHeldBy(read: () => unknown): number {
  const heapUsed = () => {
    gc();
    return process.memoryUsage().heapUsed;
  };
  const rounds = [];
  while (rounds.length < 20) {
    const held = [read()];
    const full = heapUsed();
    held.pop();
    rounds.unshift(full - heapUsed());
    if (Math.abs(rounds[0] / rounds[1] - 1) < 0.002) return rounds[0];
  }
  throw new Error(`The heap never came to rest: ${rounds}`);
}

// Each list takes several MiB, so that what else moves on the heap is small beside it.
test.each([
  ["empty structs", "Empty", unset(100_000)],
  ["60 flags", "Flags", unset(10_000)],
  ["128 flags", "Wide", unset(5000)],
  ["floats", "Floats", unset(30_000)],
  ["64-bit integers", "Longs", copies(20_000, schema.Longs, { f0: 1n, f1: 1n, f2: 1n, f3: 1n, f4: 1n, f5: 1n })],
  ["defaults", "Weights", unset(20_000)],
  ["unset lists", "Lists", unset(10_000)],
  ["a few unset texts", "Texts", unset(30_000)],
  ["22 unset texts, whose hash table has just grown", "Form", unset(3000)],
  ["short texts past Latin-1", "Texts", copies(20_000, schema.Texts, { f0: price, f1: price, f2: price })],
  ["short lists with an unset text", "Tags", copies(15_000, schema.Tags, { tags: [undefined, "ab"] })],
  [
    "long lists that end in an unset text",
    "Tags",
    copies(200, schema.Tags, { tags: [...Array(500).fill("ab"), undefined] }),
  ],
  ["records", "Record", copies(10_000, Record, { ...record, any: decode(anyPointer, encode(Entry, {})) })],
])("the size that is counted for %s is near what the heap holds, and errs upwards", (_, name, make) => {
  const bytes = make();
  let counted = 0;
  const read = () => {
    const message = openFrame(bytes, DEFAULT_WIRE_LIMITS);
    const values = readRoot(message, listOf(schema[name]));
    counted = message.decodedBytes;
    return values;
  };
  // Code that is compiled meanwhile counts too.
  const held = Math.min(heapHeldBy(read), heapHeldBy(read));
  // Many shapes are counted exactly, so the measurement's own error needs this much room.
  expect(counted / held).toBeGreaterThan(0.995);
  expect(counted / held).toBeLessThan(2.5);
});

test("a list of over a million numbers is within the default limits", () => {
  const samples = listOf(types.float32);
  const values = decode(samples, encode(samples, new Float32Array(1_100_000).fill(2)));
  expect([values.length, values[0], values.at(-1)]).toEqual([1_100_000, 2, 2]);
});

/** Ten entries whose values are all one list of 100 words. */
const shared = frame([
  list(0, 7, 10),
  struct(10, 0, 1),
  ...Array.from({ length: 10 }, (_, i) => list(9 - i, 5, 100)),
  ...Array(100).fill(0n),
]);

test.each([{ maxTraversalBytes: 4000 }, { maxListLength: 500 }, { maxDecodedBytes: 8000 }])(
  "the AnyPointers of a message share one budget, whenever they are read: %j",
  (limits) => {
    const entries = decode(listOf(Entry), shared, limits);
    const read = ({ value }) => value.as(listOf(types.float64));
    for (let again = 0; again < 100; again++) expect(read(entries[0])).toHaveLength(100);
    expect(() => entries.map(read)).toThrow(Object.keys(limits)[0]);
  },
);

test("copying the AnyPointers of a message draws on that budget too", () => {
  const entries = decode(listOf(Entry), shared, { maxTraversalBytes: 4000 });
  expect(() => encode(listOf(Entry), entries)).toThrow("maxTraversalBytes");
});

test("raising an older limit raises maxDecodedBytes with it, unless that is given", () => {
  const decodedLimit = (given) => resolveLimits(DEFAULT_WIRE_LIMITS, given).maxDecodedBytes;
  expect(decodedLimit({ maxTraversalBytes: 128 << 20 })).toBe(2 * DEFAULT_WIRE_LIMITS.maxDecodedBytes);
  expect(decodedLimit({ maxListLength: Infinity })).toBe(Infinity);
  expect(decodedLimit({ maxListLength: 10 })).toBe(DEFAULT_WIRE_LIMITS.maxDecodedBytes);
  expect(decodedLimit({ maxListLength: Infinity, maxDecodedBytes: 5 })).toBe(5);
});
