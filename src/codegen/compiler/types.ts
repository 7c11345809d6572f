import { lineage, type Scope } from "./scopes.js";

/** The types that live in a struct's data section, by their names in schema.capnp, with their sizes in bits. */
const DATA_BITS = {
  void: 0,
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
  enum: 16,
} as const;

type PlainKind = Exclude<keyof typeof DATA_BITS, "enum"> | "text" | "data";

/**
 * What the generic parameters around a declaration stand for, innermost scope first.
 * "inherit" leaves a scope's parameters as they are. Those of a scope that is absent are AnyPointer.
 */
export type Brand = readonly { readonly scope: Scope; readonly bindings: readonly Type[] | "inherit" }[];

export interface Branded<Kind> {
  readonly kind: Kind;
  readonly scope: Scope;
  readonly brand: Brand;
}

export type Type =
  | { readonly kind: PlainKind }
  | { readonly kind: "list"; readonly element: Type }
  | Branded<"enum">
  | Branded<"struct">
  | Branded<"interface">
  | { readonly kind: "anyPointer"; readonly constraint: "anyKind" | "struct" | "list" | "capability" }
  /** With no `scopeId`, it is a parameter of the method in whose signature it stands. */
  | { readonly kind: "parameter"; readonly name: string; readonly index: number; readonly scopeId?: bigint };

/** Whatever a name can stand for. */
export type Meaning = Type | Branded<"file"> | Branded<"const"> | Branded<"annotation"> | { readonly kind: "bareList" };

const ANY_POINTER: Type = { kind: "anyPointer", constraint: "anyKind" };
const CONSTRAINT_NAMES = { anyKind: "AnyPointer", struct: "AnyStruct", list: "AnyList", capability: "Capability" };

export const BUILT_INS: ReadonlyMap<string, Meaning> = new Map(
  [
    ...[...Object.keys(DATA_BITS), "text", "data", "bareList"]
      .filter((kind) => kind !== "enum")
      .map((kind) => ({ kind })),
    ...Object.keys(CONSTRAINT_NAMES).map((constraint) => ({ kind: "anyPointer", constraint })),
  ].map((meaning) => [describe(meaning as Meaning), meaning as Meaning]),
);

/** Undefined for a pointer. */
export const dataBits = ({ kind }: Type): number | undefined => (DATA_BITS as Partial<Record<string, number>>)[kind];

export const isType = (meaning: Meaning): meaning is Type =>
  !["file", "const", "annotation", "bareList"].includes(meaning.kind);

/** The brand that a scope's own members see. */
export const inheritedBrand = (scope: Scope): Brand =>
  lineage(scope)
    .filter(({ parameters }) => parameters.length > 0)
    .map((generic) => ({ scope: generic, bindings: "inherit" }));

/** Reads something that was written inside generic scopes from a place where `brand` binds their parameters. */
export function substitute<T extends Meaning>(meaning: T, brand: Brand): T | Type {
  if (meaning.kind === "list") return { kind: "list", element: substitute(meaning.element, brand) };
  if (meaning.kind === "parameter") {
    const bindings = brand.find(({ scope }) => scope.id === meaning.scopeId)?.bindings;
    return bindings === "inherit" ? meaning : (bindings?.[meaning.index] ?? ANY_POINTER);
  }
  if (!("brand" in meaning)) return meaning;
  const substituted: Brand = meaning.brand.flatMap(({ scope, bindings }) =>
    bindings === "inherit"
      ? brand.filter((outer) => outer.scope === scope)
      : { scope, bindings: bindings.map((binding) => substitute(binding, brand)) },
  );
  return { ...meaning, brand: substituted };
}

export const bindingsOf = (brand: Brand): Type[] =>
  brand.flatMap(({ bindings }) => (bindings === "inherit" ? [] : bindings));

/** The types that this one is made from. */
export const partsOf = (meaning: Meaning): Type[] =>
  meaning.kind === "list" ? [meaning.element] : "brand" in meaning ? bindingsOf(meaning.brand) : [];

/** Whether a value of type `given` can be stored where `wanted` is declared, bit for bit. */
export function accepts(wanted: Type, given: Type): boolean {
  if (wanted.kind === "parameter") return dataBits(given) === undefined;
  if (wanted.kind === "anyPointer") {
    const constraint = given.kind === "anyPointer" ? given.constraint : given.kind;
    return wanted.constraint === "anyKind" ? dataBits(given) === undefined : wanted.constraint === constraint;
  }
  if (wanted.kind === "list") return given.kind === "list" && accepts(wanted.element, given.element);
  if (!("scope" in wanted)) return wanted.kind === given.kind;
  if (!("scope" in given) || wanted.scope !== given.scope) return false;
  if (wanted.kind === "enum") return true;
  return wanted.brand.every(({ scope, bindings }) => {
    const others = given.brand.find((other) => other.scope === scope)?.bindings;
    if (bindings === "inherit") return true;
    return bindings.every((binding, index) =>
      accepts(binding, typeof others === "object" ? others[index] : ANY_POINTER),
    );
  });
}

/** As a schema would spell it. */
export function describe(meaning: Meaning): string {
  switch (meaning.kind) {
    case "bareList":
      return "List";
    case "list":
      return `List(${describe(meaning.element)})`;
    case "anyPointer":
      return CONSTRAINT_NAMES[meaning.constraint];
    case "parameter":
      return meaning.name;
    case "file":
      return meaning.scope.displayName;
  }
  if (!("scope" in meaning)) return meaning.kind.replace(/^(ui|.)/, (initial) => initial.toUpperCase());
  const names = lineage(meaning.scope).map((scope) => {
    const bindings = bindingsOf(meaning.brand.filter((bound) => bound.scope === scope));
    return scope.syntax.name.text + (bindings.length > 0 ? `(${bindings.map(describe).join(", ")})` : "");
  });
  return names.slice(0, -1).reverse().join(".");
}
