import fc from "fast-check";
import { expect, test } from "vitest";
import { anyPointer } from "../../../src/capnp/wire/any-pointer.js";
import { structOf } from "../../../src/capnp/wire/any-schema.js";
import { decode, encode } from "../../../src/capnp/wire/formats/messages.js";
import { FrameParser, readRoot } from "../../../src/capnp/wire/frames.js";
import { DEFAULT_WIRE_LIMITS } from "../../../src/options/wire-limits.js";
import { ascii, chain, far, frame, Link, list, struct } from "./support.js";

const scattered = frame([far(3, 0)], [], [list(0, 2, 4), ascii("far")], [struct(0, 1, 1), 7n, far(2, 0)]);
const stream = Buffer.concat([encode(Link, chain(2)), scattered, encode(Link, {})]);
const messages = [chain(2), { id: 7, name: "far" }, { id: 0, name: "" }];

function parse(chunks: Uint8Array[], limits = {}) {
  const parser = new FrameParser({ ...DEFAULT_WIRE_LIMITS, ...limits });
  const frames = [];
  for (const chunk of chunks) {
    parser.push(chunk);
    for (let next = parser.next(); next; next = parser.next()) frames.push(next);
  }
  return { parser, frames, values: frames.map((each) => readRoot(each, Link)) };
}

function cut(bytes: Uint8Array, offsets: number[]): Uint8Array[] {
  const ends = [...offsets.toSorted((a, b) => a - b), bytes.length];
  return ends.map((end, index) => bytes.subarray(ends[index - 1] ?? 0, end));
}

test("three messages, one with many segments, survive a cut at every offset", () => {
  for (let offset = 0; offset <= stream.length; offset++) {
    const { parser, values } = parse(cut(stream, [offset]));
    expect(values).toEqual(messages);
    parser.end();
  }
});

test("they survive any chunking, down to single bytes", () => {
  expect(parse(cut(stream, [...stream.keys()])).values).toEqual(messages);
  const offsets = fc.array(fc.nat(stream.length), { maxLength: 40 });
  fc.assert(
    fc.property(offsets, (each) => void expect(parse(cut(stream, each)).values).toEqual(messages)),
    { seed: 1, numRuns: 300 },
  );
});

test("part of a further message is an error that says it was cut short", () => {
  for (let length = 1; length < scattered.length; length++) {
    const { parser, values } = parse([stream, scattered.subarray(0, length)]);
    expect(values).toEqual(messages);
    expect(() => parser.end()).toThrow(`cut short, ${length} bytes into a message`);
  }
});

test("a frame within one chunk is not copied, even at an odd address", () => {
  const chunk = new Uint8Array([0, ...scattered]).subarray(1);
  const { frames, values } = parse([chunk]);
  expect(frames[0].bytes.buffer).toBe(chunk.buffer);
  expect(values).toEqual([messages[1]]);
});

test("too many segments or bytes are refused from the header alone", () => {
  const header = (...numbers: number[]) => [new Uint8Array(Uint32Array.from(numbers).buffer)];
  expect(() => parse(header(512, 1))).toThrow("513 segments exceeds limits.maxSegments (512)");
  expect(() => parse(header(0xffffffff, 1))).toThrow("maxSegments");
  expect(() => parse(header(0, 0xffffffff))).toThrow("maxFrameBytes");
  expect(() => parse(header(1, 0x80000000, 0x80000000, 0))).toThrow("maxFrameBytes");
});

test("an HTTP response is named as one, and not as a frame over a limit", () => {
  expect(() => parse([Buffer.from("HTTP/1.1 400 Bad Request\r\n\r\n")])).toThrow("an HTTP response");
});

test("a frame exactly at the limits passes", () => {
  expect(parse([scattered], { maxSegments: 4, maxFrameBytes: scattered.length }).values).toEqual([messages[1]]);
  expect(() => parse([scattered], { maxSegments: 3 })).toThrow("maxSegments");
  expect(() => parse([scattered], { maxFrameBytes: scattered.length - 1 })).toThrow("maxFrameBytes");
});

test("a frame without a root pointer is malformed", () => {
  expect(() => parse([frame([])])).toThrow("no root pointer");
  expect(() => parse([frame([], [0n])])).toThrow("no root pointer");
});

test("decode takes exactly one message, and only limits that exist", () => {
  expect(() => decode(Link, scattered.subarray(0, 30))).toThrow("cut short after 30 bytes");
  expect(() => decode(Link, new Uint8Array([...scattered, 0, 0]))).toThrow("2 bytes follow");
  expect(() => decode(Link, scattered, { maxDepth: 1 })).toThrow('Unknown limit "maxDepth"');
});

test("a small message's AnyPointer outlives later messages, and one may be decoded while another is", () => {
  const [first, second] = [1, 2].map((length) => decode(anyPointer, encode(Link, chain(length))));
  const inner = encode(Link, chain(3));
  const Both = structOf(1, 2, (r) => [decode(Link, inner), Link.read(r)], Link.write, 0);
  expect(decode(Both, encode(Link, chain(2)))).toEqual([chain(3), chain(2)]);
  expect([first.as(Link), second.as(Link)]).toEqual([chain(1), chain(2)]);
});
