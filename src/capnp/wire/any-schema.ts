import { NO_LIMITS } from "../../options/wire-limits.js";
import { Builder } from "./builder.js";
import { builtIn as builtInCodec, structCodec, textCodec } from "./codecs.js";
import { BOX_BYTES, sizeOfLiteral } from "./decoded-size.js";
import { type Codec, POINTER, WORD } from "./layout.js";
import { outOfRange } from "./misfits.js";
import { copyBytes, copyView, Reader } from "./reader.js";
import type { BuiltIn, StructShape } from "./shape.js";

// What users' schemas need and our own do not. It is kept apart, so that a page which only makes calls goes without.
// Generated code finds these methods on the Reader and the Builder that it is given, so they are added to those.

/** For turning a float into its bits and back. */
export const scratch: DataView = new DataView(new ArrayBuffer(WORD));

/** A cursor on the struct being read, as generated code gets it. */
export class AnyReader extends Reader {
  int8(offset: number, initial = 0): number {
    return (this.uint8(offset, initial) << 24) >> 24;
  }

  int16(offset: number, initial = 0): number {
    return (this.uint16(offset, initial) << 16) >> 16;
  }

  int32(offset: number, initial = 0): number {
    return offset + 4 <= this.dataBytes ? this.view.getInt32(this.dataStart + offset, true) ^ initial : initial | 0;
  }

  int64(offset: number, initial?: bigint): bigint {
    const stored = offset + 8 <= this.dataBytes ? this.view.getBigInt64(this.dataStart + offset, true) : 0n;
    return initial === undefined ? stored : BigInt.asIntN(64, stored ^ initial);
  }

  /** A float's default is given as its bits, which the stored value is XORed with. */
  float32(offset: number, initialBits = 0): number {
    if (initialBits === 0) {
      return offset + 4 <= this.dataBytes ? this.view.getFloat32(this.dataStart + offset, true) : 0;
    }
    scratch.setInt32(0, this.int32(offset, initialBits));
    return scratch.getFloat32(0);
  }

  float64(offset: number, initialBits?: bigint): number {
    if (initialBits === undefined) {
      return offset + 8 <= this.dataBytes ? this.view.getFloat64(this.dataStart + offset, true) : 0;
    }
    scratch.setBigUint64(0, this.uint64(offset, initialBits));
    return scratch.getFloat64(0);
  }
}

/** A cursor on the struct being written, as generated code gets it. */
export class AnyBuilder extends Builder {
  int8(offset: number, value: number | undefined, initial = 0): void {
    if (value === undefined) return;
    if (typeof value !== "number" || (value << 24) >> 24 !== value) throw outOfRange(value, "Int8");
    this.uint8(offset, value & 0xff, initial);
  }

  int16(offset: number, value: number | undefined, initial = 0): void {
    if (value === undefined) return;
    if (typeof value !== "number" || (value << 16) >> 16 !== value) throw outOfRange(value, "Int16");
    this.uint16(offset, value & 0xffff, initial);
  }

  int32(offset: number, value: number | undefined, initial = 0): void {
    if (value === undefined) return;
    if (typeof value !== "number" || (value | 0) !== value) throw outOfRange(value, "Int32");
    this.uint32(offset, value >>> 0, initial);
  }

  int64(offset: number, value: bigint | undefined, initial?: bigint): void {
    if (value === undefined) return;
    if (typeof value !== "bigint" || BigInt.asIntN(64, value) !== value) throw outOfRange(value, "Int64");
    this.uint64(offset, BigInt.asUintN(64, value), initial);
  }

  float32(offset: number, value: number | undefined, initialBits = 0): void {
    if (value === undefined) return;
    if (typeof value !== "number") throw outOfRange(value, "Float32");
    scratch.setFloat32(0, value);
    this.uint32(offset, scratch.getUint32(0), initialBits);
  }

  float64(offset: number, value: number | undefined, initialBits?: bigint): void {
    if (value === undefined) return;
    if (typeof value !== "number") throw outOfRange(value, "Float64");
    const position = this.start + this.dataStart + offset;
    this.view.setFloat64(position, value, true);
    if (initialBits) this.view.setBigUint64(position, this.view.getBigUint64(position, true) ^ initialBits, true);
  }
}

/** Runs before any codec is made that may use them. */
export function addNumbers(): void {
  if ("int8" in Reader.prototype) return;
  for (const { prototype } of [AnyReader, AnyBuilder]) {
    const { constructor: _, ...methods } = Object.getOwnPropertyDescriptors(prototype);
    Object.defineProperties(Object.getPrototypeOf(prototype), methods);
  }
}

/** The codec of a struct with the given section sizes. */
export function structOf<Value, Init, View = unknown>(
  dataWords: number,
  pointerCount: number,
  read: (reader: AnyReader) => Value,
  write: (builder: AnyBuilder, value: Init) => void,
  valueBytes?: number,
  describe?: () => StructShape,
): Codec<Value, Init, View> {
  addNumbers();
  const codec = structCodec<Value, Init, View>(
    dataWords,
    pointerCount,
    read as never,
    write as never,
    valueBytes,
    describe,
  );
  if (valueBytes !== undefined) return codec;
  // Code from release 0.1 does not say. The codecs that this one names may not exist yet.
  let measured: number | undefined;
  return Object.defineProperty(codec, "valueBytes", { get: () => (measured ??= measure(codec)) });
}

/** Judges a value by one with nothing set, plus room for the boxes and for a union's other members. */
function measure(codec: Codec<unknown, never>): number {
  const unset = new Reader(copyBytes, copyView, [0, 0], NO_LIMITS).visit(0, 0, 0, codec);
  return sizeOfLiteral(unset) + (codec.dataWords + codec.pointerCount) * 2 * BOX_BYTES;
}

const builtIn = builtInCodec as <Value>(
  kind: BuiltIn,
  size: number,
  read: (reader: AnyReader) => Value,
  write: (builder: AnyBuilder, value: Value) => void,
  valueBytes?: number,
) => Codec<Value>;

// biome-ignore format: a table. Each has functions of its own, which the engine can specialise.
function builtIns() {
  addNumbers();
  return {
    void: builtIn<null>("void", 0, () => null, () => {}),
    bool: builtIn<boolean>("bool", 1, (r) => r.bool(0), (b, v) => b.bool(0, v)),
    int8: builtIn<number>("int8", 2, (r) => r.int8(0), (b, v) => b.int8(0, v)),
    int16: builtIn<number>("int16", 3, (r) => r.int16(0), (b, v) => b.int16(0, v)),
    int32: builtIn<number>("int32", 4, (r) => r.int32(0), (b, v) => b.int32(0, v)),
    int64: builtIn<bigint>("int64", 5, (r) => r.int64(0), (b, v) => b.int64(0, v), BOX_BYTES),
    uint8: builtIn<number>("uint8", 2, (r) => r.uint8(0), (b, v) => b.uint8(0, v)),
    uint16: builtIn<number>("uint16", 3, (r) => r.uint16(0), (b, v) => b.uint16(0, v)),
    uint32: builtIn<number>("uint32", 4, (r) => r.uint32(0), (b, v) => b.uint32(0, v)),
    uint64: builtIn<bigint>("uint64", 5, (r) => r.uint64(0), (b, v) => b.uint64(0, v), BOX_BYTES),
    float32: builtIn<number>("float32", 4, (r) => r.float32(0), (b, v) => b.float32(0, v)),
    float64: builtIn<number>("float64", 5, (r) => r.float64(0), (b, v) => b.float64(0, v)),
    text: textCodec,
    data: builtIn<Uint8Array>("data", POINTER, (r) => r.data(0), (b, v) => b.data(0, v)),
  } as const;
}

/** The codecs of the built-in types, for lists, generic parameters and AnyPointer. */
export const types = /* @__PURE__ */ builtIns();
