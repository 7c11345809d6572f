/** The width in bits of each type that lies in a data section, enums aside. */
export const SCALAR_BITS = {
  bool: 1,
  int8: 8,
  int16: 16,
  int32: 32,
  int64: 64,
  uint8: 8,
  uint16: 16,
  uint32: 32,
  uint64: 64,
  float32: 32,
  float64: 64,
} as const;

export type Scalar = keyof typeof SCALAR_BITS;

/** A generic parameter. It is its own type, and is told from others by identity. */
export interface Parameter {
  readonly kind: "parameter";
  readonly name: string;
}

/** A declaration with one argument for each of its `parameters`. */
export interface Branded<Node extends StructNode | InterfaceNode> {
  readonly kind: Node["kind"];
  readonly node: Node;
  readonly arguments: readonly Type[];
}

export type StructType = Branded<StructNode>;
export type InterfaceType = Branded<InterfaceNode>;

export type Type =
  | { readonly kind: Scalar | "void" | "text" | "data" | "anyPointer" | "capability" }
  | { readonly kind: "list"; readonly element: Type }
  | { readonly kind: "enum"; readonly node: EnumNode }
  | StructType
  | InterfaceType
  | Parameter;

export const ANY_POINTER: Type = { kind: "anyPointer" };

/** A default or a constant. An enumerant is its ordinal; a pointer is a message of its own, or undefined. */
export type Value = boolean | number | bigint | Uint8Array | undefined;

export interface Declaration {
  readonly id: bigint;
  /** Flat: `Outer_Inner`. */
  readonly name: string;
  readonly file: { readonly id: bigint; readonly name: string };
  readonly doc: string;
  /** Those of the enclosing scopes, then its own. */
  readonly parameters: readonly Parameter[];
}

/** What the annotations of json.capnp say. */
export interface JsonAnnotations {
  readonly name?: string;
  /** The prefix. */
  readonly flatten?: string;
  readonly discriminator?: { readonly name?: string; readonly valueName?: string };
  readonly encoding?: "base64" | "hex";
}

export interface Field {
  readonly name: string;
  readonly doc: string;
  /** Its place among its struct's fields, in the order of their ordinals. */
  readonly index: number;
  readonly json: JsonAnnotations;
  /** Undefined outside a union. */
  readonly discriminant: number | undefined;
  /** A group is a struct whose node `isGroup`. */
  readonly type: Type;
  /** In multiples of the type's size. */
  readonly offset: number;
  readonly initial: Value;
}

export interface StructNode extends Declaration {
  readonly kind: "struct";
  readonly isGroup: boolean;
  readonly json: JsonAnnotations;
  readonly dataWords: number;
  readonly pointerCount: number;
  /** In bytes. */
  readonly discriminantOffset: number;
  /** In the order of the source. */
  fields(): readonly Field[];
}

export interface EnumNode extends Declaration {
  readonly kind: "enum";
  readonly enumerants: readonly { readonly name: string; readonly doc: string; readonly json: JsonAnnotations }[];
}

export interface Method {
  readonly name: string;
  readonly doc: string;
  readonly ordinal: number;
  readonly parameters: readonly Parameter[];
  readonly params: StructType;
  /** Undefined for `-> stream`. */
  readonly results: StructType | undefined;
}

export interface InterfaceNode extends Declaration {
  readonly kind: "interface";
  superclasses(): readonly InterfaceType[];
  methods(): readonly Method[];
}

export interface ConstantNode extends Declaration {
  readonly kind: "constant";
  type(): Type;
  readonly value: Value;
}

export type Node = StructNode | EnumNode | InterfaceNode | ConstantNode;

export interface RequestedFile {
  readonly id: bigint;
  readonly name: string;
  readonly doc: string;
  /** How this file spells each of its imports, by file id. */
  readonly imports: ReadonlyMap<bigint, string>;
  /** At every depth, with groups and the structs of parameter lists. */
  readonly nodes: readonly Node[];
}

export function isGroup(type: Type): type is StructType & { readonly node: { readonly isGroup: true } } {
  return type.kind === "struct" && type.node.isGroup;
}

export function isScalar(kind: Type["kind"]): kind is Scalar {
  return kind in SCALAR_BITS;
}

/** A declaration as it sees itself: each parameter is its own argument. */
export function selfType<Self extends StructNode | InterfaceNode>(node: Self): Branded<Self> {
  return { kind: node.kind, node, arguments: node.parameters };
}

/** Replaces `parameters` in `type` with the arguments at their places, or with AnyPointer. */
export function substitute<Given extends StructType | InterfaceType>(
  type: Given,
  parameters: readonly Parameter[],
  values: readonly Type[],
): Given;
export function substitute(type: Type, parameters: readonly Parameter[], values: readonly Type[]): Type;
export function substitute(type: Type, parameters: readonly Parameter[], values: readonly Type[]): Type {
  switch (type.kind) {
    case "parameter":
      return parameters.includes(type) ? (values[parameters.indexOf(type)] ?? ANY_POINTER) : type;
    case "list":
      return { kind: "list", element: substitute(type.element, parameters, values) };
    case "struct":
    case "interface":
      return { ...type, arguments: type.arguments.map((argument) => substitute(argument, parameters, values)) };
    default:
      return type;
  }
}

/** Whether a value of `type` can contain, at any depth, one whose type passes `test`. */
export function canContain(type: Type, test: (type: Type) => boolean): boolean {
  const seen = new Set<StructNode>();
  const bound = new Set<Type>();
  const pending = [type];
  for (const next of pending) {
    if (test(next)) return true;
    if (next.kind === "list" && !bound.has(next.element)) pending.push(next.element);
    if (next.kind !== "struct") continue;
    pending.push(...next.arguments.filter((argument) => !bound.has(argument)));
    if (seen.has(next.node)) continue;
    seen.add(next.node);
    // The arguments, queued above, stand for these.
    for (const parameter of next.node.parameters) bound.add(parameter);
    for (const field of next.node.fields()) if (!bound.has(field.type)) pending.push(field.type);
  }
  return false;
}

/** Whether a pointer of this type can be a capability. */
export function canBeCapability({ kind }: Type): boolean {
  return kind === "interface" || kind === "capability" || kind === "anyPointer" || kind === "parameter";
}
