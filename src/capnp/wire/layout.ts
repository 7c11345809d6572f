import type { Builder } from "./builder.js";
import type { Reader } from "./reader.js";
import type { Shape } from "./shape.js";

export const WORD = 8;

/** The low two bits of a pointer. `NULL` stands for a word of zeros. */
export const STRUCT = 0;
export const LIST = 1;
export const FAR = 2;
export const CAPABILITY = 3;
export const NULL = 4;

/** The element sizes of a list pointer that need their own handling. */
export const BIT = 1;
export const BYTE = 2;
export const FOUR_BYTES = 4;
export const EIGHT_BYTES = 5;
export const POINTER = 6;
export const COMPOSITE = 7;
export const ELEMENT_BITS: readonly number[] = [0, 1, 8, 16, 32, 64, 64];

/** The capabilities that a message's pointers name by index. This layer never looks inside one. */
export type CapTable = readonly (object | undefined)[];

/**
 * Turns one Cap'n Proto type into plain values and back. `Init` is `Value` with its fields optional, and
 * `View` is what `view` gives.
 *
 * `read` and `write` find the cursor on the value as a list would hold it: on a struct's own sections, on a
 * number at offset 0, or on a pointer at index 0.
 */
export interface Codec<Value, Init = Value, View = unknown> {
  readonly elementSize: number;
  readonly dataWords: number;
  readonly pointerCount: number;
  read(reader: Reader): Value;
  write(builder: Builder, value: Init): void;
  /** What one value takes in memory, apart from what its pointers lead to. */
  readonly valueBytes?: number | undefined;
  /** Absent for interfaces and AnyPointer, and from code that release 0.1 generated. */
  readonly describe?: (() => Shape) | undefined;
  /** Never present. It only carries a type. */
  readonly viewType?: View;
}

export function malformed(cause: string): Error {
  return new Error(`Malformed Cap'n Proto message: ${cause}.`);
}

export function notAPointer(): TypeError {
  return new TypeError("A message or a generic parameter must be a struct, list, text, data or interface.");
}

export function roundUpToWord(bytes: number): number {
  return Math.ceil(bytes / WORD) * WORD;
}
