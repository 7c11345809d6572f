import type { Span } from "../diagnostics/diagnostics.js";

export interface Name extends Span {
  readonly text: string;
}

export interface Numbered<T> {
  readonly at: Span;
  readonly value: T;
}

/** Types and values share one grammar; which is meant shows only when the names are resolved. */
export type Expression = { readonly at: Span } & (
  | { readonly kind: "integer"; readonly value: bigint }
  | { readonly kind: "float"; readonly value: number }
  | { readonly kind: "string" | "binary"; readonly value: Uint8Array }
  | { readonly kind: "list"; readonly items: readonly Expression[] }
  | { readonly kind: "tuple"; readonly items: readonly Argument[] }
  | { readonly kind: "import" | "embed"; readonly path: string }
  | { readonly kind: "name" | "absoluteName"; readonly name: Name }
  | { readonly kind: "member"; readonly parent: Expression; readonly name: Name }
  | { readonly kind: "application"; readonly generic: Expression; readonly items: readonly Argument[] }
);

export interface Argument {
  readonly name?: Name;
  readonly value: Expression;
}

export interface AnnotationUse {
  readonly name: Expression;
  readonly value?: Expression;
}

export interface Declared {
  readonly name: Name;
  readonly annotations: readonly AnnotationUse[];
  readonly docComment?: string;
}

export interface Block {
  readonly members: readonly Declaration[];
  /** The names in statements that did not parse. Their absence, and gaps in the ordinals, are no further errors. */
  readonly unparsed: ReadonlySet<string>;
}

interface Identified extends Declared {
  readonly id?: Numbered<bigint>;
}

export interface FileSyntax extends Identified, Block {
  readonly kind: "file";
  /** The path of every `import`, wherever it stands. */
  readonly imports: ReadonlyMap<string, Span>;
}

export interface UsingSyntax extends Declared {
  readonly kind: "using";
  readonly target: Expression;
}

export interface ConstSyntax extends Identified {
  readonly kind: "const";
  readonly type: Expression;
  readonly value: Expression;
}

export const ANNOTATION_TARGETS = [
  "file",
  "const",
  "enum",
  "enumerant",
  "struct",
  "field",
  "union",
  "group",
  "interface",
  "method",
  "param",
  "annotation",
] as const;

export type AnnotationTarget = (typeof ANNOTATION_TARGETS)[number];

export interface AnnotationSyntax extends Identified {
  readonly kind: "annotation";
  readonly type: Expression;
  readonly targets: readonly AnnotationTarget[];
}

export interface TypeSyntax extends Identified, Block {
  readonly kind: "struct" | "enum" | "interface";
  readonly parameters: readonly Name[];
  readonly superclasses: readonly Expression[];
}

export interface EnumerantSyntax extends Declared {
  readonly kind: "enumerant";
  readonly ordinal: Numbered<number>;
}

export interface FieldSyntax extends Declared {
  readonly kind: "field" | "param";
  readonly ordinal: Numbered<number>;
  readonly type: Expression;
  readonly defaultValue?: Expression;
}

/** An unnamed union has an empty name. */
export interface GroupSyntax extends Declared, Block {
  readonly kind: "group" | "union";
  readonly ordinal?: Numbered<number>;
}

export type ParamList =
  | { readonly kind: "params"; readonly members: readonly FieldSyntax[] }
  | { readonly kind: "type"; readonly type: Expression }
  | { readonly kind: "stream"; readonly at: Span };

export interface MethodSyntax extends Declared {
  readonly kind: "method";
  readonly ordinal: Numbered<number>;
  readonly parameters: readonly Name[];
  readonly params: ParamList;
  readonly results: ParamList;
}

export type NodeSyntax = FileSyntax | ConstSyntax | AnnotationSyntax | TypeSyntax;

export type Declaration =
  Exclude<NodeSyntax, FileSyntax> | UsingSyntax | EnumerantSyntax | FieldSyntax | GroupSyntax | MethodSyntax;

export const STREAM_SCHEMA = "/capnp/stream.capnp";
