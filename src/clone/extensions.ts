import type { ValueType } from "../options/value-types.js";
import type { Deserializer } from "./deserializer.js";
import type { Serializer } from "./serializer.js";

/** What the codec can do without. */
export interface Extensions {
  readonly types?: Types;
  readonly keyCache?: KeyCache;
  /** A subclass to read with. */
  readonly Deserializer?: typeof Deserializer;
}

/** A faster way for keys that have come before. It changes no result. */
export interface KeyCache {
  /** Reads properties into `object` for as long as it knows their keys, and gives their number. */
  readKnown(input: Deserializer, object: Record<string, unknown>): number;
  /** Hears of an assignable key that has just been read from `start` on. */
  noteRead(input: Deserializer, start: number, key: string, count: number): void;
  /** As the functions of put.ts. `place` is any number that tends to be the same for the same key of similar objects. */
  putKnown(view: DataView, at: number, key: string, place: number): number;
  /** Hears of a key that has just been written, and ends at `end`. */
  noteWritten(view: DataView, end: number, key: string, place: number): void;
}

/** The application's own types, as the codec needs them. */
export interface Types {
  /** Whether the application's own type keys get and lose a `$`. */
  readonly escapesKeys: boolean;
  /** Set for an end that sees and sends the tagged form as it is, as a stock Worker does. */
  readonly isPlainData?: boolean;
  /** Undefined for an end that was given none, which is then asked about no value. */
  readonly list: readonly ValueType[] | undefined;
  /** The first type that takes `value`. */
  typeOf(value: object): ValueType | undefined;
  /** Writes the tagged form, which lies `depth` objects deep. */
  write(value: object, type: ValueType, out: Serializer, depth: number): void;
  /** Gives what builds the values of these types within one value. */
  builder(): TypeBuilder;
}

/** Builds the values of registered types within one value. An `id` is the number by which that refers to an object. */
export interface TypeBuilder {
  /** `tagged` is the plain object that stands for such a value, and is still being read. */
  begin(id: number, tagged: Record<string, unknown>): void;
  has(id: number): boolean;
  /** What a reference to that id gives. */
  get(id: number): unknown;
  /** Gives the value of an object that has been read to its end. */
  finish(id: number): unknown;
}
