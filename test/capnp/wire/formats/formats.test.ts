import { Readable } from "node:stream";
import { runInNewContext } from "node:vm";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { anyPointer } from "../../../../src/capnp/wire/any-pointer.js";
import { structOf, types } from "../../../../src/capnp/wire/any-schema.js";
import { FORMATS } from "../../../../src/capnp/wire/formats/formats.js";
import { decode, encode } from "../../../../src/capnp/wire/formats/messages.js";
import { measurePacked, pack, unpack } from "../../../../src/capnp/wire/formats/packed.js";
import { decodeAll } from "../../../../src/capnp/wire/formats/sequence.js";
import { ascii, capability, chain, far, frame, Link, list, struct } from "../support.js";

const hex = (bytes: Uint8Array) => Buffer.from(bytes).toString("hex");
const flat = (...words: bigint[]) => frame(words).slice(8);
const canonical = (bytes: Uint8Array) => encode(anyPointer, decode(anyPointer, bytes), { format: "canonical" });

describe("packing", () => {
  test.each([
    ["a sparse word", "0000070000000900", "440709"],
    ["three words of zeros", "00".repeat(24), "0002"],
    ["more zeros than one run holds", "00".repeat(8 * 257), "00ff0000"],
    ["dense words, one with a zero", `${"11".repeat(15)}00`, `ff${"11".repeat(8)}01${"11".repeat(7)}00`],
    ["a dense word, then one with two zeros", `${"11".repeat(14)}0000`, `ff${"11".repeat(8)}003f${"11".repeat(6)}`],
  ])("%s has the bytes that the specification gives it", (_, words, packed) => {
    expect(hex(pack(Buffer.from(words, "hex")))).toBe(packed);
  });

  test("any words unpack to themselves", () => {
    const word = fc.oneof(
      fc.constant(0n),
      fc.constant(2n ** 64n - 1n),
      fc.constant(2n ** 48n - 1n),
      fc.bigInt(0n, 2n ** 64n - 1n),
    );
    const runs = fc.array(fc.tuple(word, fc.constantFrom(1, 1, 1, 255, 256, 257)));
    for (const each of fc.sample(runs, { seed: 1, numRuns: 100 })) {
      const words = new Uint8Array(
        BigUint64Array.from(each.flatMap(([value, count]) => Array(count).fill(value))).buffer,
      );
      const packed = pack(words);
      expect(hex(unpack(packed, measurePacked(packed, Infinity)))).toBe(hex(words));
    }
  });

  test("bytes that unpack to more than maxFrameBytes are refused before they are unpacked", () => {
    const bomb = Buffer.from("00ff".repeat(40_000), "hex");
    expect(() => decode(Link, bomb, { format: "packed" })).toThrow("maxFrameBytes");
  });
});

describe("the canonical form", () => {
  test.each([
    ["zeros at the end of a struct's sections", frame([struct(0, 2, 2), 5n, 0n, 0n, 0n]), flat(struct(0, 1, 0), 5n)],
    ["a struct of zeros", frame([struct(0, 1, 1), 0n, 0n]), flat(struct(-1, 0, 0))],
    ["far pointers", frame([far(1, 0)], [struct(0, 1, 0), 5n]), flat(struct(0, 1, 0), 5n)],
    [
      "the order in which objects were written",
      frame([struct(0, 0, 2), list(2, 2, 2), list(0, 2, 2), ascii("b"), ascii("a")]),
      flat(struct(0, 0, 2), list(1, 2, 2), list(1, 2, 2), ascii("a"), ascii("b")),
    ],
    [
      "words that no element of a list uses",
      frame([list(0, 7, 6), struct(2, 3, 0), 1n, 0n, 0n, 0n, 2n, 0n]),
      flat(list(0, 7, 4), struct(2, 2, 0), 1n, 0n, 0n, 2n),
    ],
    ["bits past the end of a list", frame([list(0, 1, 3), 0xffffn]), flat(list(0, 1, 3), 7n)],
  ])("does without %s", (_, bytes, expected) => {
    expect(hex(canonical(bytes))).toBe(hex(expected));
  });

  test("does not exist for a capability", () => {
    expect(() => canonical(frame([struct(0, 0, 1), capability(0)]))).toThrow("no canonical form");
  });
});

test.each(FORMATS)("a message survives the format %s, in any kind of bytes", (format) => {
  const bytes = encode(Link, chain(3), { format });
  expect(bytes.buffer.byteLength).toBe(bytes.length);
  const foreign = runInNewContext("Uint8Array.from(bytes)", { bytes });
  const odd = Buffer.concat([Buffer.of(1), bytes]).subarray(1);
  for (const each of [bytes, bytes.buffer, new DataView(bytes.buffer), odd, foreign, foreign.buffer]) {
    expect(decode(Link, each, format === "binary" ? undefined : { format })).toEqual(chain(3));
  }
});

const WRITTEN = ["binary", "packed", "flat", "flat-packed"] as const;
test.each(WRITTEN.flatMap((written) => FORMATS.filter((read) => read !== written).map((read) => [written, read])))(
  "a %s message that is read as %s is refused, and its format is named",
  (written, read) => {
    for (const value of [{ name: "hi" }, chain(4)]) {
      const bytes = encode(Link, value, { format: written });
      expect(() => decode(Link, bytes, { format: read })).toThrow(`seem to be in the format "${written}"`);
    }
  },
);

test.each([
  ["binary", "packed"],
  ["packed", "binary"],
  ["flat", "binary"],
  ["flat", "packed"],
  ["flat-packed", "binary"],
  ["flat-packed", "packed"],
] as const)("a %s stream that is read as %s is named from the first chunk of a long message", async (written, read) => {
  const bytes = encode(Link, { id: 1, name: "x".repeat(5000) }, { format: written });
  const messages = decodeAll(Link, [bytes.subarray(0, 100), bytes.subarray(100)], { format: read });
  await expect(messages.next()).rejects.toThrow(`seem to be in the format "${written}"`);
});

test("a stream's first chunk is not taken for a flat message when the one that it starts is over a limit", async () => {
  // The table of this message is also a pointer to a struct that ends within the chunk.
  const bytes = encode(Link, { name: "\0".repeat(8 * (2 ** 16 + 6000)) });
  const messages = decodeAll(Link, [bytes.subarray(0, 2 ** 16)], { maxFrameBytes: 1000 });
  await expect(messages.next()).rejects.toThrow("maxFrameBytes");
});

test.each(["flat", "canonical"] as const)("a newer schema's %s message may start like a root pointer", (format) => {
  const Older = structOf(
    1,
    0,
    (r) => [r.uint32(0), r.uint32(4)],
    () => {},
  );
  expect(decode(Older, flat(struct(0, 3, 0), 1n << 32n, 5n, 6n), { format })).toEqual([0, 1]);
  expect(() => decode(Older, frame([struct(0, 2, 0), 5n, 6n]), { format })).toThrow('the format "binary"');
});

test.each([
  ["five segments", frame([struct(0, 1, 2), 5n, 0n, 0n], [1n], [2n], [3n], [4n])],
  ["several messages", Buffer.concat([encode(Link, chain(1)), encode(Link, chain(2))])],
])("the table of %s is not taken for a flat message's root pointer", (_, bytes) => {
  expect(() => decode(Link, bytes, { format: "flat" })).toThrow('the format "binary"');
});

test("JSON, text and wrong options are named", () => {
  expect(() => decode(Link, Buffer.from('{"id": 1, "name": "a"}'))).toThrow("seem to be JSON");
  expect(() => decode(Link, "text" as never)).toThrow("without an encoding");
  expect(() => decode(Link, encode(Link, {}), { format: "zip" as never })).toThrow("The formats are: binary, packed");
  expect(() => encode(Link, {}, "packed" as never)).toThrow('such as { format: "packed" }');
  expect(() => encode(Link, {}, { packed: true } as never)).toThrow('Unknown option "packed"');
  expect(() => decode(Link, Buffer.concat([encode(Link, {}), encode(Link, {})]))).toThrow("use decodeAll()");
});

test("Data stays a plain view of the bytes, and encoded messages share no memory", () => {
  const bytes = Buffer.from(encode(types.data, Uint8Array.of(1, 2)));
  const data = decode(types.data, bytes);
  bytes[16] = 9;
  expect(data).toStrictEqual(Uint8Array.of(9, 2));
  const lengths = [1, 5000, 300_000, 3, 5000, 0];
  const messages = lengths.map((length) => encode(types.data, new Uint8Array(length).fill(255)));
  expect(messages.map((each) => each.filter((byte, at) => at >= 16 && byte > 0).length)).toEqual(lengths);
});

describe.each(["binary", "packed"] as const)("decodeAll, %s,", (format) => {
  const values = [chain(1), chain(3), { id: 7, name: "é".repeat(3000), next: undefined }, chain(2)];
  const bytes = Buffer.concat(values.map((value) => encode(Link, value, { format })));
  const chunks = (size: number) =>
    Array.from({ length: Math.ceil(bytes.length / size) }, (_, i) => bytes.subarray(i * size, (i + 1) * size));
  const all = async (source, codec = Link) => {
    const read = [];
    for await (const value of decodeAll(codec, source, { format })) read.push(value);
    return read;
  };

  test("reads bytes at once, and web and Node streams however they are cut", async () => {
    expect([...decodeAll(Link, bytes, { format })]).toEqual(values);
    expect([...decodeAll(Link, new ArrayBuffer(0), { format })]).toEqual([]);
    expect(await all(chunks(1))).toEqual(values);
    expect(await all(Readable.from(chunks(7)))).toEqual(values);
    expect(await all(ReadableStream.from(chunks(1000)))).toEqual(values);
  });

  test("gives the whole messages before it says that the last was cut short", () => {
    const messages = decodeAll(Link, bytes.subarray(0, -1), { format });
    expect([messages.next().value, messages.next().value, messages.next().value]).toEqual(values.slice(0, 3));
    expect(() => messages.next()).toThrow("cut short, inside message 4");
  });

  test("reads no further than it is asked, and cancels a stream that is left", async () => {
    let [pulls, cancelled] = [0, false];
    const one = encode(Link, chain(1), { format });
    const endless = new ReadableStream({
      pull: (controller) => controller.enqueue(++pulls && one),
      cancel() {
        cancelled = true;
      },
    });
    for await (const _ of decodeAll(Link, endless, { format })) break;
    expect([pulls <= 2, cancelled, endless.locked]).toEqual([true, true, false]);
  });

  test("is not misled by a source that fills one buffer again", async () => {
    const buffer = encode(types.data, Uint8Array.of(1), { format });
    function* source() {
      yield buffer;
      buffer.set(encode(types.data, Uint8Array.of(2), { format }));
      yield buffer;
    }
    expect(await all(source(), types.data)).toEqual([Uint8Array.of(1), Uint8Array.of(2)]);
  });

  test("has a budget for each message, and names the other format", async () => {
    const many = Buffer.concat(Array(50).fill(encode(Link, chain(1), { format })));
    expect([...decodeAll(Link, many, { format, maxTraversalBytes: 100 })]).toHaveLength(50);
    const other = format === "binary" ? "packed" : "binary";
    expect(() => [...decodeAll(Link, bytes, { format: other })]).toThrow(`seem to be in the format "${format}"`);
  });
});

test("decodeAll refuses formats that do not say where a message ends, and streams of text", async () => {
  expect(() => decodeAll(Link, new Uint8Array(0), { format: "flat" })).toThrow("Use decode()");
  await expect(decodeAll(Link, Readable.from(["text"])).next()).rejects.toThrow("without an encoding");
});
