import type { Builder } from "./builder.js";
import { COMPOSITE, type Codec, POINTER } from "./layout.js";
import type { Reader } from "./reader.js";

type Read<Value> = (reader: Reader) => Value;
type Write<Init> = (builder: Builder, value: Init) => void;

// Every codec has one shape, which keeps the reader's and the builder's loads of it monomorphic.
function codec<Value, Init = Value>(elementSize: number, read: Read<Value>, write: Write<Init>): Codec<Value, Init> {
  return { elementSize, dataWords: 0, pointerCount: elementSize === POINTER ? 1 : 0, read, write };
}

/** The codec of a struct with the given section sizes. */
export function structOf<Value, Init>(
  dataWords: number,
  pointerCount: number,
  read: Read<Value>,
  write: Write<Init>,
): Codec<Value, Init> {
  return { elementSize: COMPOSITE, dataWords, pointerCount, read, write };
}

/** The codec of a type that is one pointer. */
export function pointerOf<Value, Init = Value>(read: Read<Value>, write: Write<Init>): Codec<Value, Init> {
  return codec(POINTER, read, write);
}

/** The codec of `List(element)`. */
export function listOf<Value, Init>(element: Codec<Value, Init>): Codec<Value[], readonly Init[]> {
  return pointerOf(
    (reader) => reader.list(0, element),
    (builder, values) => builder.list(0, element, values),
  );
}

/** The codec of a pointer to `target`, for which a null pointer is undefined. */
export function nullable<Value, Init>(target: Codec<Value, Init>): Codec<Value | undefined, Init | undefined> {
  return pointerOf(
    (reader) => (reader.has(0) ? reader.pointer(0, target) : undefined),
    (builder, value) => builder.pointer(0, target, value),
  );
}

/** A union as it is written: one member, or `which`, or both. A number is a member from a newer schema. */
export type OneOf<Members> =
  | {
      [Which in keyof Members]: { which?: Which | undefined } & {
        [Name in keyof Members]?: (Name extends Which ? Members[Name] : never) | undefined;
      };
    }[keyof Members]
  | ({ which: number } & { [Name in keyof Members]?: undefined });

/** The member that a union without `which` was given, or else the first. */
export function whichOf<const Name extends string>(union: { [Key in NoInfer<Name>]?: unknown }, names: Name[]): Name {
  let given: Name | undefined;
  for (const name of names) {
    if (union[name] === undefined) continue;
    if (given) throw new TypeError(`A union holds one member, but both "${given}" and "${name}" were given.`);
    given = name;
  }
  return given ?? names[0];
}

/** The bytes of a default or a constant. */
export function fromHex(digits: string): Uint8Array {
  return Uint8Array.from({ length: digits.length / 2 }, (_, i) => Number.parseInt(digits.slice(2 * i, 2 * i + 2), 16));
}

/** An enum's values are its enumerants' names. One from a newer schema stays a number. */
export interface EnumCodec<Name extends string> extends Codec<Name | number> {
  readonly names: readonly Name[];
  toName(ordinal: number): Name | number;
  toOrdinal(value: Name | number | undefined): number | undefined;
}

/** The codec of an enum with these enumerants, in the order of their ordinals. */
export function enumOf<const Name extends string>(names: readonly Name[]): EnumCodec<Name> {
  const toName = (ordinal: number): Name | number => names[ordinal] ?? ordinal;
  const toOrdinal = (value: Name | number | undefined): number | undefined => {
    if (typeof value !== "string") return value;
    const ordinal = names.indexOf(value);
    if (ordinal < 0) throw new RangeError(`"${value}" is not an enumerant. Use one of: ${names.join(", ")}.`);
    return ordinal;
  };
  const element = codec<Name | number>(
    3,
    (reader) => toName(reader.uint16(0)),
    (builder, value) => builder.uint16(0, toOrdinal(value)),
  );
  return { ...element, names, toName, toOrdinal };
}

type Small = "int8" | "int16" | "int32" | "uint8" | "uint16" | "uint32" | "float32" | "float64";

function scalar<Value = number>(size: number, type: Small | "int64" | "uint64" | "bool" | "text" | "data") {
  return codec<Value>(
    size,
    (reader) => reader[type](0) as Value,
    (builder, value) => builder[type](0, value as never),
  );
}

/** The codecs of the built-in types, for lists, generic parameters and AnyPointer. */
export const types = {
  void: codec<null>(
    0,
    () => null,
    () => {},
  ),
  bool: scalar<boolean>(1, "bool"),
  int8: scalar(2, "int8"),
  int16: scalar(3, "int16"),
  int32: scalar(4, "int32"),
  int64: scalar<bigint>(5, "int64"),
  uint8: scalar(2, "uint8"),
  uint16: scalar(3, "uint16"),
  uint32: scalar(4, "uint32"),
  uint64: scalar<bigint>(5, "uint64"),
  float32: scalar(4, "float32"),
  float64: scalar(5, "float64"),
  text: scalar<string>(POINTER, "text"),
  data: scalar<Uint8Array>(POINTER, "data"),
} as const;
