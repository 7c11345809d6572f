import { abandon, attemptEach, type Span, suggest } from "../diagnostics/diagnostics.js";
import { LIMITS } from "../diagnostics/limits.js";
import type { Expression, Name, UsingSyntax } from "../syntax/tree.js";
import type { Run } from "./run.js";
import { fileOf, lineage, type Scope } from "./scopes.js";
import {
  type Brand,
  BUILT_INS,
  dataBits,
  describe,
  inheritedBrand,
  isType,
  type Meaning,
  partsOf,
  substitute,
  type Type,
} from "./types.js";

/** Where an expression stands. */
export interface Context {
  readonly run: Run;
  readonly scope: Scope;
  /** The generic parameters of the method, inside its signature. */
  readonly implicit?: readonly (Type & { kind: "parameter" })[];
}

const BYTES_PER_TYPE = 64;
const FOREIGN_TYPES = new Map(
  Object.entries({
    string: "Text",
    bytes: "Data",
    boolean: "Bool",
    int: "Int32",
    float: "Float32",
    double: "Float64",
    array: "List",
    object: "AnyPointer",
  }),
);

/** What a name, or an expression made of names, stands for. */
export function resolve(context: Context, expression: Expression): Meaning {
  const { run } = context;
  return run.deeper(expression.at, () => withinLimits(run, interpret(context, expression), expression.at));
}

export function resolveType(context: Context, expression: Expression): Type {
  const meaning = resolve(context, expression);
  if (isType(meaning)) return meaning;
  const problem = meaning.kind === "bareList" ? "needs an element type, as in List(Text)" : "is not a type";
  return context.run.reporter.fail(expression.at, `'${describe(meaning)}' ${problem}`);
}

export function resolveAs<Kind extends Meaning["kind"]>(context: Context, expression: Expression, kind: Kind) {
  const meaning = resolve(context, expression);
  if (meaning.kind === kind) return meaning as Extract<Meaning, { kind: Kind }>;
  const wanted = kind === "const" ? "a constant" : `${/^[aeiou]/.test(kind) ? "an" : "a"} ${kind}`;
  return context.run.reporter.fail(expression.at, `'${describe(meaning)}' is not ${wanted}`);
}

export function resolveAlias(run: Run, scope: Scope, alias: UsingSyntax, at: Span = alias.name): Meaning {
  return run.once(alias, alias.name.text, at, () => resolve({ run, scope }, alias.target));
}

/** The type of a constant or an annotation, as it is declared. */
export function declaredType(run: Run, scope: Scope, type: Expression): Type {
  return run.once(type, scope.syntax.name.text, type.at, () => resolveType({ run, scope }, type));
}

/** Counts the parts of a type, which substitution can double at each step. */
export function withinLimits<T extends Meaning>(run: Run, meaning: T, at: Span): T {
  const parts: Meaning[] = [meaning];
  for (const part of parts) {
    for (const inner of partsOf(part)) parts.push(inner);
    if (parts.length > LIMITS.typeParts) run.reporter.fail(at, `a type is limited to ${LIMITS.typeParts} parts`);
  }
  run.spend(parts.length * BYTES_PER_TYPE, at);
  return meaning;
}

function interpret(context: Context, expression: Expression): Meaning {
  const { run, scope } = context;
  switch (expression.kind) {
    case "name":
      return lookUp(context, expression.name);
    case "absoluteName":
      return member(run, { kind: "file", scope: fileOf(scope), brand: [] }, expression.name);
    case "member":
      return member(run, resolve(context, expression.parent), expression.name);
    case "import":
      return { kind: "file", scope: run.files.import(fileOf(scope), expression.path, expression.at), brand: [] };
    case "application":
      return apply(context, expression);
    default:
      return run.reporter.fail(expression.at, "expected a name here, but found a value");
  }
}

function find(run: Run, scope: Scope, brand: Brand, name: Name): Meaning | undefined {
  const child = scope.children.get(name.text);
  if (child) return { kind: child.syntax.kind, scope: child, brand };
  const alias = scope.aliases.get(name.text);
  if (alias) return substitute(resolveAlias(run, scope, alias, name), brand);
  return undefined;
}

function* namesIn(scopes: readonly Scope[]): Iterable<string> {
  for (const { children, aliases, parameters } of scopes) {
    for (const names of [children.keys(), aliases.keys(), parameters]) yield* names;
  }
}

const failedToParse = ({ syntax }: Scope, name: Name) => "unparsed" in syntax && syntax.unparsed.has(name.text);

function lookUp({ run, scope: start, implicit }: Context, name: Name): Meaning {
  const { text } = name;
  const parameter = implicit?.find((candidate) => candidate.name === text);
  if (parameter) return parameter;
  const scopes = lineage(start);
  for (const scope of scopes) {
    if (scope.children.has(text) || scope.aliases.has(text)) {
      return find(run, scope, inheritedBrand(scope), name) ?? abandon();
    }
    const index = scope.parameters.indexOf(text);
    if (index >= 0) return { kind: "parameter", name: text, index, scopeId: scope.id };
  }
  const builtIn = BUILT_INS.get(text);
  if (builtIn) return builtIn;
  if (scopes.some((scope) => failedToParse(scope, name))) abandon();
  const native = FOREIGN_TYPES.get(text.toLowerCase());
  const remedy = native ? suggest(native, [native]) : suggest(text, BUILT_INS.keys()) || suggest(text, namesIn(scopes));
  return run.reporter.fail(name, `'${text}' is not defined${remedy}`);
}

function member(run: Run, parent: Meaning, name: Name): Meaning {
  const problem = `'${describe(parent)}' has no member '${name.text}'`;
  if (!("scope" in parent)) return run.reporter.fail(name, problem);
  const found = find(run, parent.scope, parent.brand, name);
  if (found) return found;
  if (failedToParse(parent.scope, name)) abandon();
  if (parent.kind === "enum") run.reporter.fail(name, `an enumerant is written without its enum: '${name.text}'`);
  return run.reporter.fail(name, problem + suggest(name.text, namesIn([parent.scope])));
}

function apply(context: Context, { generic, items, at }: Expression & { kind: "application" }): Meaning {
  const { reporter } = context.run;
  const target = resolve(context, generic);
  const unbound = "scope" in target && target.brand[0]?.scope !== target.scope ? target : undefined;
  const count = target.kind === "bareList" ? 1 : (unbound?.scope.parameters.length ?? 0);
  if (count === 0 || items.length !== count) {
    const takes = `${count || "no"} generic parameter${count === 1 ? "" : "s"}`;
    reporter.fail(at, `'${describe(target)}' takes ${takes}${count ? `, not ${items.length}` : ""}`);
  }
  const bindings = attemptEach(items, ({ name, value }) => {
    if (name) reporter.fail(name, "generic parameters are given in order, without names");
    const type = resolveType(context, value);
    if (unbound && dataBits(type) !== undefined) {
      reporter.fail(value.at, `only pointer types can be generic parameters; wrap '${describe(type)}' in a struct`);
    }
    return type;
  });
  if (unbound) return { ...unbound, brand: [{ scope: unbound.scope, bindings }, ...unbound.brand] };
  const [element] = bindings;
  // A list of structs and a list of other pointers are encoded differently, so the element must be one or the other.
  if (element.kind === "parameter" || (element.kind === "anyPointer" && /anyKind|struct/.test(element.constraint))) {
    reporter.fail(at, `a list cannot hold '${describe(element)}'; use a list of structs with one such field`);
  }
  return { kind: "list", element };
}
