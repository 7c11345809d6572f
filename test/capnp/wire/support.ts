import { structOf } from "../../../src/capnp/wire/any-schema.js";
import type { Codec } from "../../../src/capnp/wire/layout.js";

// Words of a message, put together from the encoding specification rather than by our builder.

const word = (low: number, high: number) => (BigInt(high >>> 0) << 32n) | BigInt(low >>> 0);

export const struct = (offset: number, dataWords: number, pointers: number) =>
  word(offset << 2, dataWords | (pointers << 16));
export const list = (offset: number, size: number, count: number) => word((offset << 2) | 1, (count << 3) | size);
export const far = (segment: number, offset: number, double = false) => word((offset << 3) | (double ? 6 : 2), segment);
export const capability = (index: number) => word(3, index);
export const ascii = (text: string) => Buffer.from(text.padEnd(8, "\0"), "latin1").readBigUInt64LE();

export function frame(...segments: bigint[][]): Uint8Array {
  const header = new Uint32Array((segments.length + 2) & ~1);
  header.set([segments.length - 1, ...segments.map((segment) => segment.length)]);
  return new Uint8Array(
    Buffer.concat([header, BigUint64Array.from(segments.flat())].map((a) => Buffer.from(a.buffer))),
  );
}

export interface Link {
  id?: number;
  name?: string;
  next?: Link;
}

export const Link: Codec<Link> = structOf<Link, Link>(
  1,
  2,
  (r) => ({ id: r.uint32(0), name: r.text(0), next: r.struct(1, Link) }),
  (b, v) => {
    b.uint32(0, v.id);
    b.text(0, v.name);
    b.struct(1, Link, v.next);
  },
);

export function chain(length: number): Link | undefined {
  return length === 0 ? undefined : { id: length, name: `link ${length}`, next: chain(length - 1) };
}
