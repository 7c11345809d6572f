import type { Builder } from "./builder.js";
import { HANDLE_BYTES } from "./decoded-size.js";
import { COMPOSITE, type Codec, POINTER } from "./layout.js";
import type { Reader } from "./reader.js";
import type { BuiltIn, Shape, StructShape } from "./shape.js";

type Read<Value> = (reader: Reader) => Value;
type Write<Init> = (builder: Builder, value: Init) => void;

// Every codec has the same properties in the same order, which keeps the reader's and the builder's loads monomorphic.
function codec<Value, Init = Value>(
  elementSize: number,
  read: Read<Value>,
  write: Write<Init>,
  valueBytes: number,
  describe?: () => Shape,
): Codec<Value, Init> {
  const pointerCount = elementSize === POINTER ? 1 : 0;
  return { elementSize, dataWords: 0, pointerCount, read, write, valueBytes, describe };
}

/** The codec of a struct with the given section sizes. */
export function structCodec<Value, Init, View = unknown>(
  dataWords: number,
  pointerCount: number,
  read: Read<Value>,
  write: Write<Init>,
  valueBytes?: number,
  describe?: () => StructShape,
): Codec<Value, Init, View> {
  return { elementSize: COMPOSITE, dataWords, pointerCount, read, write, valueBytes, describe };
}

/** The codec of a type that is one pointer, and whose value is one small object. */
export function pointerOf<Value, Init = Value>(read: Read<Value>, write: Write<Init>): Codec<Value, Init> {
  return codec(POINTER, read, write, HANDLE_BYTES);
}

/** The codec of `List(element)`. */
export function listOf<Value, Init>(element: Codec<Value, Init>): Codec<Value[], readonly Init[]> {
  return codec(
    POINTER,
    (reader) => reader.list(0, element),
    (builder, values) => builder.list(0, element, values),
    0,
    () => ({ kind: "list", element }),
  );
}

/** The codec of a pointer to `target`, for which a null pointer is undefined. */
export function nullable<Value, Init>(target: Codec<Value, Init>): Codec<Value | undefined, Init | undefined> {
  return codec(
    POINTER,
    (reader) => (reader.has(0) ? reader.pointer(0, target) : undefined),
    (builder, value) => builder.pointer(0, target, value),
    0,
    () => ({ kind: "nullable", target }),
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

/** The codec of an enum with these enumerants, in the order of their ordinals, and these names in JSON. */
export function enumOf<const Name extends string>(
  names: readonly Name[],
  jsonNames: readonly string[] = names,
): EnumCodec<Name> {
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
    0,
    () => ({ kind: "enum", names, jsonNames }),
  );
  return { ...element, names, toName, toOrdinal };
}

export function builtIn<Value>(kind: BuiltIn, size: number, read: Read<Value>, write: Write<Value>, valueBytes = 0) {
  return codec(size, read, write, valueBytes, () => ({ kind }));
}

export const textCodec = /* @__PURE__ */ builtIn<string>(
  "text",
  POINTER,
  (r) => r.text(0),
  (b, v) => b.text(0, v),
);
