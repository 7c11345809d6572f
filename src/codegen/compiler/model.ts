// The compiled schema, in the terms of schema.capnp.
import type { AnnotationTarget } from "../syntax/tree.js";
import type { Scope } from "./scopes.js";
import type { Struct } from "./structs.js";
import type { Brand, Branded, Type } from "./types.js";
import type { TypedValue } from "./values.js";

export type Annotation = Branded<"annotation"> & TypedValue;

export interface Member {
  readonly name: string;
  readonly codeOrder: number;
  readonly annotations: readonly Annotation[];
  readonly docComment?: string;
}

export interface Field extends Member {
  readonly ordinal?: number;
  readonly discriminantValue?: number;
  readonly content:
    | { readonly groupId: bigint }
    | (TypedValue & { readonly offset: number; readonly hadExplicitDefault: boolean });
}

export interface StructReference {
  readonly id: bigint;
  readonly brand: Brand;
}

export interface Method extends Member {
  readonly implicitParameters: readonly string[];
  readonly params: StructReference;
  readonly results: StructReference;
}

export type Body =
  | { readonly kind: "file" }
  | (Pick<Struct, "size" | "discriminantCount" | "discriminantOffset"> & {
      readonly kind: "struct";
      readonly isGroup: boolean;
      readonly members: readonly Field[];
    })
  | { readonly kind: "enum"; readonly members: readonly Member[] }
  | {
      readonly kind: "interface";
      readonly members: readonly Method[];
      readonly superclasses: readonly Branded<"interface">[];
    }
  | ({ readonly kind: "const" } & TypedValue)
  | { readonly kind: "annotation"; readonly type: Type; readonly targets: readonly AnnotationTarget[] };

export interface Heading {
  readonly id: bigint;
  readonly displayName: string;
  readonly scopeId: bigint;
  readonly isGeneric: boolean;
  readonly parameters?: readonly string[];
  readonly nestedNodes?: readonly Scope[];
  readonly annotations?: readonly Annotation[];
  readonly docComment?: string;
}

export type Node = Heading & Body;

export interface RequestedFile {
  readonly file: Scope;
  readonly imports: readonly { readonly name: string; readonly id: bigint }[];
}

export interface Request {
  readonly nodes: readonly Node[];
  readonly requestedFiles: readonly RequestedFile[];
}
