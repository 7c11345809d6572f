import { NO_LIMITS } from "../../options/wire-limits.js";
import { Builder } from "./builder.js";
import { HANDLE_BYTES } from "./decoded-size.js";
import {
  CAPABILITY,
  type CapTable,
  COMPOSITE,
  type Codec,
  ELEMENT_BITS,
  NULL,
  POINTER,
  STRUCT,
  WORD,
} from "./layout.js";
import { elementsOf } from "./lists.js";
import { Reader } from "./reader.js";

/** Small, because a value that lives long keeps its whole slab alive. */
const SLAB_BYTES = 8 << 10;
const sharedBuilder = new Builder(SLAB_BYTES);

class BuiltMessage extends Reader {}

/** The most that one reading of an AnyPointer has taken from its message's budget. */
interface Spent {
  traversed: number;
  listed: number;
  decoded: number;
}

/** A value whose type the schema leaves open. It stays in its message until `as` reads it. */
export class AnyPointer {
  #spent: Spent | undefined;

  /** @internal */
  constructor(
    /** @internal */ readonly reader: Reader,
    /** @internal */ readonly position: number,
    /** @internal */ readonly caps: CapTable | undefined,
  ) {}

  /** Encodes `value`, borrowing any capabilities in it. */
  static from<Init>(codec: Codec<unknown, Init>, value: Init): AnyPointer {
    return build(codec, value);
  }

  /** Reads the value as the given type. */
  as<Value>(codec: Codec<Value, never>): Value {
    return this.open(readAs, codec);
  }

  /** @internal The same value, with another table of capabilities. */
  withCaps(caps: CapTable): AnyPointer {
    const pointer = new AnyPointer(this.reader, this.position, caps);
    pointer.#spent = this.#spent ??= { traversed: 0, listed: 0, decoded: 0 };
    return pointer;
  }

  /**
   * @internal Runs `read` with the cursor on this pointer. Only its costliest reading counts towards the message's
   * budget: how often that is done is the program's choice, not the sender's.
   */
  open<Given, Result>(read: (reader: Reader, given: Given) => Result, given: Given): Result {
    const reader = this.reader.seek(this.position, this.caps);
    this.#spent ??= { traversed: 0, listed: 0, decoded: 0 };
    const spent = this.#spent;
    reader.traversed -= spent.traversed;
    reader.listed -= spent.listed;
    reader.decoded -= spent.decoded;
    const { traversed, listed, decoded } = reader;
    try {
      return read(reader, given);
    } finally {
      spent.traversed = Math.max(spent.traversed, reader.traversed - traversed);
      spent.listed = Math.max(spent.listed, reader.listed - listed);
      spent.decoded = Math.max(spent.decoded, reader.decoded - decoded);
      reader.traversed = traversed + spent.traversed;
      reader.listed = listed + spent.listed;
      reader.decoded = decoded + spent.decoded;
    }
  }

  /** @internal The capability reached by following these pointer indexes through structs. */
  capabilityAt(path: readonly number[]): object | undefined {
    return this.open(findCapability, path);
  }
}

function readAs<Value>(reader: Reader, codec: Codec<Value, never>): Value {
  return reader.pointer(0, codec);
}

function findCapability(reader: Reader, path: readonly number[]): object | undefined {
  let index = 0;
  for (const next of path) {
    if (reader.follow(index) !== STRUCT) return undefined;
    const dataBytes = (reader.sizes & 0xffff) * WORD;
    reader.pointerCount = reader.sizes >>> 16;
    reader.claim(dataBytes + reader.pointerCount * WORD);
    reader.pointerStart = reader.target + dataBytes;
    index = next;
  }
  return reader.follow(index) === CAPABILITY ? reader.capability(index) : undefined;
}

function build<Init>(codec: Codec<unknown, Init>, value: Init): AnyPointer {
  const builder = sharedBuilder.busy ? new Builder(0) : sharedBuilder;
  const caps: object[] = [];
  builder.frame(codec, value, caps);
  const root = builder.start + WORD;
  const reader = new BuiltMessage(builder.bytes, builder.view, [root, builder.start + builder.length], NO_LIMITS);
  builder.trim();
  return new AnyPointer(reader, root, caps);
}

/** The codec of AnyPointer, and so of AnyStruct, AnyList and a generic parameter left unbound. */
export const anyPointer: Codec<AnyPointer | undefined> = {
  elementSize: POINTER,
  dataWords: 0,
  pointerCount: 1,
  read: (reader) => (reader.has(0) ? new AnyPointer(reader.keep(), reader.pointerStart, reader.caps) : undefined),
  write(builder, value) {
    if (value === undefined) return;
    if (!value?.reader) throw new TypeError("An AnyPointer field takes what AnyPointer.from(codec, value) gives.");
    const reader = value.reader.seek(value.position, value.caps);
    // A message that was built here is one block, whose pointers hold wherever it lies. Its capabilities are numbers.
    const isBlock = reader instanceof BuiltMessage && value.position === reader.start && reader.byteLength > WORD;
    if (isBlock && !builder.caps) builder.embed(0, reader.follow(0), reader, reader.byteLength - WORD);
    else value.open(copyRoot, builder);
  },
  valueBytes: HANDLE_BYTES,
  describe: undefined,
};

function copyRoot(reader: Reader, builder: Builder): void {
  copyPointer(reader, builder, 0);
}

/** Copies pointer `index`, and all under it, from the reader's struct to the builder's. */
export function copyPointer(reader: Reader, builder: Builder, index: number): void {
  const kind = reader.follow(index);
  if (kind === NULL) return;
  if (kind === CAPABILITY) {
    if (builder.caps) builder.capability(index, reader.caps?.[reader.sizes]);
    else builder.capabilityIndex(index, reader.sizes);
  } else if (kind === STRUCT) {
    const dataWords = reader.sizes & 0xffff;
    const pointerCount = reader.sizes >>> 16;
    reader.claim((dataWords + pointerCount) * WORD);
    const to = builder.startStruct(index, dataWords, pointerCount);
    copyStruct(reader, reader.target, builder, to, dataWords * WORD, pointerCount);
  } else {
    copyList(reader, builder, index);
  }
}

function copyList(reader: Reader, builder: Builder, index: number): void {
  const { size, length, start, dataBytes, pointerCount } = elementsOf(reader);
  const step = dataBytes + pointerCount * WORD;
  const bytes = size === COMPOSITE ? length * step : Math.ceil((length * ELEMENT_BITS[size]) / 8);
  const to =
    size === COMPOSITE
      ? builder.startStructList(index, length, dataBytes / WORD, pointerCount)
      : builder.startList(index, size, length, bytes);
  if (pointerCount === 0) builder.copy(to, reader, start, bytes);
  else
    for (let at = 0; at < bytes; at += step) copyStruct(reader, start + at, builder, to + at, dataBytes, pointerCount);
}

function copyStruct(
  reader: Reader,
  from: number,
  builder: Builder,
  to: number,
  dataBytes: number,
  count: number,
): void {
  builder.copy(to, reader, from, dataBytes);
  if (count > 0) reader.visit(from, dataBytes, count, { read: () => builder.visit(to, dataBytes, pointers, reader) });
}

const pointers = {
  write(builder: Builder, reader: Reader): void {
    for (let index = 0; index < reader.pointerCount; index++) copyPointer(reader, builder, index);
  },
};
