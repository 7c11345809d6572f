import type { Codec } from "./layout.js";

// What `view` and the JSON codec need to know of a type. Generated code spells these out, so they can only gain parts.

export type NumberKind = `${"int" | "uint"}${8 | 16 | 32 | 64}` | "float32" | "float64";

export type BuiltIn = NumberKind | "void" | "bool" | "text" | "data";

export type Shape =
  | { readonly kind: BuiltIn }
  | { readonly kind: "enum"; readonly names: readonly string[]; readonly jsonNames: readonly string[] }
  | { readonly kind: "list"; readonly element: AnyCodec }
  | { readonly kind: "nullable"; readonly target: AnyCodec }
  | StructShape;

export type AnyCodec = Codec<unknown, never>;

/** A struct or a group. */
export interface StructShape {
  readonly kind?: undefined;
  readonly name: string;
  /** In the order of their ordinals. */
  readonly fields: readonly FieldShape[];
  /** The offset in bytes of the tag of its unnamed union. */
  readonly tag?: number;
  /** `$Json.discriminator`. */
  readonly discriminator?: { readonly name?: string; readonly valueName?: string };
  /** Whether this is `Json.Value`, which stands for any JSON. */
  readonly isJson?: boolean;
}

/** The offset is as readers count: in bits for a Bool, in bytes for a number, and otherwise a pointer's index. */
export type FieldShape = readonly [key: string, type: AnyCodec | StructShape, offset: number, details?: FieldDetails];

export interface FieldDetails {
  /** Its discriminant, in a union. */
  readonly which?: number;
  /** What the stored value is XORed with; or, for a pointer, its default as a message in hex. */
  readonly initial?: boolean | number | bigint | string;
  /** For a pointer with a default, the name under which `standIn` knows that. */
  readonly standIn?: string;
  /** Whether its type is a generic parameter, for which a null pointer is undefined. */
  readonly generic?: boolean;
  /** Its name in JSON, where that is not its key. */
  readonly json?: string;
  /** The prefix of `$Json.flatten`. */
  readonly flatten?: string;
  readonly encoding?: "base64" | "hex";
}
