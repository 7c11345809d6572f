import { inspect } from "node:util";
import { expect, test } from "vitest";
import { decode, encode, has, listOf, types, view } from "../../../../src/capnp.js";
import { selfType } from "../../../../src/codegen/typescript/model.js";
import { seededRandom } from "../../../../tools/fuzz/random-schema.js";
import { plainStructs, randomValue } from "../../../codegen/typescript/random-values.js";
import { fixture, generate, load } from "../../../codegen/typescript/support.js";
import { ascii, frame, list, struct } from "../support.js";
import { plain } from "./plain.js";

const project = generate({
  "sink.capnp": fixture("kitchen-sink.capnp"),
  "values.capnp": fixture("values.capnp"),
  "tree.capnp": "@0xf00dfeedf00dfeed; struct Fork { left @0 :Fork; right @1 :Fork; name @2 :Text; }",
});
const codecs = {
  ...(await project.load("sink.ts")),
  ...(await project.load("values.ts")),
  ...(await project.load("tree.ts")),
};
const { Fork, Lists, Point, Scalars, Shape } = codecs;

test("a view of a random message has what decoding it gives, and encodes to the same value", () => {
  const random = seededRandom(1);
  for (const node of plainStructs(project.request)) {
    for (let round = 0; round < 8; round++) {
      const codec = codecs[node.name];
      const bytes = encode(codec, randomValue(selfType(node), random, 3));
      const [viewed, decoded] = [view(codec, bytes), decode(codec, bytes)];
      expect(plain(viewed, decoded), node.name).toEqual(decoded);
      for (const key of Object.keys(decoded)) expect(has(viewed, key), key).toBe(has(decoded, key));
      expect(Buffer.compare(encode(codec, viewed), bytes), node.name).toBe(0);
    }
  }
});

test("lists of numbers are typed arrays over the message's own bytes", () => {
  const bytes = encode(Lists, { f32s: [1.5], u64s: [7n], grid: [[-1]], blobs: [Uint8Array.of(1)] });
  const { f32s, u64s, grid, blobs, i8s } = view(Lists, bytes);
  expect([f32s, u64s, grid[0], i8s]).toEqual([
    Float32Array.of(1.5),
    BigUint64Array.of(7n),
    Int16Array.of(-1),
    new Int8Array(0),
  ]);
  for (const each of [f32s, u64s, grid[0], blobs[0]]) expect(each.buffer).toBe(bytes.buffer);
});

test("numbers that no typed array can lie over are copied", () => {
  const odd = Buffer.concat([Buffer.of(0), encode(Lists, { f64s: [1.5, 2] })]).subarray(1);
  expect(view(Lists, odd).f64s).toEqual(Float64Array.of(1.5, 2));
  expect(view(listOf(types.int32), encode(listOf(Scalars), [{ i8: 1 }, {}]))).toEqual(Int32Array.of(256, 0));
});

test("other lists are arrays that cannot be changed", () => {
  const { texts } = view(Lists, encode(Lists, { texts: ["a", "b", "c"] }));
  expect([Array.isArray(texts), texts[1], texts[3], texts[-1], texts.at(-1)]).toEqual([
    true,
    "b",
    undefined,
    undefined,
    "c",
  ]);
  expect(texts.filter((text) => text > "a").join()).toBe("b,c");
  expect([[...texts], Object.keys(texts)]).toEqual([
    ["a", "b", "c"],
    ["0", "1", "2"],
  ]);
  for (const change of [
    () => texts.push("d"),
    () => texts.sort(),
    () => Object.assign(view(Point, encode(Point, {})), { x: 1 }),
  ]) {
    expect(change).toThrow("A view cannot be changed");
  }
});

test("a union gives only its member, and a view prints as its fields", () => {
  const shape = view(Shape, encode(Shape, { parts: [{ circle: 2 }] }));
  expect([shape.which, shape.circle, shape.parts[0].circle]).toEqual(["parts", undefined, 2]);
  expect(view(Shape, encode(Shape, { which: 77 })).which).toBe(77);
  expect(JSON.parse(JSON.stringify(shape))).toEqual(decode(Shape, encode(Shape, shape)));
  expect(inspect(shape, { depth: 4 })).toContain("circle: 2");
});

test("only what is asked for is read, and that is checked", () => {
  const fork = view(Fork, frame([struct(0, 0, 3), struct(1000, 0, 3), list(0, 2, 0), list(0, 2, 2), ascii("a")]));
  expect(fork.name).toBe("a");
  expect(() => fork.left).toThrow("outside its segment");
  expect(() => fork.right).toThrow("a list stands where a struct belongs");
});

test("a message that decode would refuse for its size is viewed", () => {
  const words = 100e6 / 8;
  const bytes = new Uint8Array(16 + 8 * words);
  new Uint32Array(bytes.buffer).set([0, words + 1, 1, (words << 3) | 5]);
  expect(() => decode(listOf(types.float64), bytes)).toThrow("maxFrameBytes");
  expect(view(listOf(types.float64), bytes).length).toBe(words);
});

test("reading a part again costs nothing of the budget", () => {
  const bytes = encode(listOf(Fork), Array(20).fill({ left: { name: "left" }, name: "top" }));
  const forks = view(listOf(Fork), bytes, { maxTraversalBytes: bytes.length });
  for (let pass = 0; pass < 50; pass++) expect(forks.map((fork) => fork.left.name + fork.name)[19]).toBe("lefttop");
});

test("pointers that share their targets, lead in a circle or count empty elements draw on the budget", () => {
  const levels = Array.from({ length: 40 }, () => [struct(1, 0, 2), struct(0, 0, 2)]).flat();
  const count = (fork) => (fork ? 1 + count(fork.left) + count(fork.right) : 0);
  const doubling = view(Fork, frame([struct(0, 0, 2), ...levels, 0n, 0n]), { maxTraversalBytes: 1e5 });
  expect(() => count(doubling)).toThrow("maxTraversalBytes");
  expect(() => count(view(Fork, frame([struct(0, 0, 1), struct(-1, 0, 1)])))).toThrow("maxPointerDepth");
  expect(() => view(listOf(Fork), frame([list(0, 0, 2 ** 29 - 1)]))).toThrow("maxTraversalBytes");
});

test("a view takes the formats that decode takes", () => {
  const packed = encode(Point, { y: 4 }, { format: "packed" });
  expect(view(Point, packed.buffer, { format: "packed" }).y).toBe(4);
  expect(() => view(Point, packed)).toThrow('the format "packed"');
});

test("a default's bytes or numbers that were changed are written, and those that were not stay unset", async () => {
  const { Preset } = await load('struct Preset { steps @0 :List(Int32) = [1, 2]; key @1 :Data = "ab"; }');
  const { steps, key } = view(Preset, encode(Preset, {}));
  expect(encode(Preset, { steps, key })).toEqual(encode(Preset, {}));
  steps[0] = key[0] = 9;
  expect(decode(Preset, encode(Preset, { steps, key }))).toEqual({ steps: [9, 2], key: Uint8Array.of(9, 98) });
});
