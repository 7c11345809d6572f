import { ObjectSize } from "capnp-es";
import { scratch } from "../../capnp/wire/any-schema.js";
import { WORD } from "../../capnp/wire/layout.js";
import { abandon, attemptEach, SchemaError, type Span, suggest } from "../diagnostics/diagnostics.js";
import { LIMITS } from "../diagnostics/limits.js";
import type { Argument, ConstSyntax, Expression, Name, TypeSyntax } from "../syntax/tree.js";
import { dataList, measure, pointerList, readMessage, type Sections, type WireObject } from "./objects.js";
import { type Context, declaredType, resolveAs, withinLimits } from "./resolve.js";
import type { Run } from "./run.js";
import { fileOf, type Scope } from "./scopes.js";
import { type Field, type Shape, type Slot, type Struct, structOf } from "./structs.js";
import { accepts, type Branded, dataBits, describe, substitute, type Type } from "./types.js";

/** Integers and enumerants are bigints, and floats are numbers. Undefined is Void, zero or a null pointer. */
export type Value = undefined | boolean | bigint | number | WireObject;

export interface TypedValue {
  readonly type: Type;
  readonly value: Value;
}

const WORDS = new Map<string, TypedValue>([
  ["void", { type: { kind: "void" }, value: undefined }],
  ["true", { type: { kind: "bool" }, value: true }],
  ["false", { type: { kind: "bool" }, value: false }],
  ["inf", { type: { kind: "float64" }, value: Infinity }],
  ["nan", { type: { kind: "float64" }, value: NaN }],
]);

const LITERAL_NAMES: Partial<Record<Expression["kind"], string>> = {
  integer: "an integer",
  float: "a floating-point number",
  string: "a string",
  binary: "a data literal",
  list: "a list",
  tuple: "a struct value",
  embed: "an embedded file",
};

/** Keyed by the syntax of one run, so nothing in it is shared with another, or outlives it. */
const indexes = new WeakMap<object, Map<string, unknown>>();

/** Kept for each list, or long lists of values of a type with many members would take quadratic time. */
function byName<T>(members: readonly T[], nameOf: (member: T) => Name): Map<string, T> {
  if (!indexes.has(members)) indexes.set(members, new Map(members.map((member) => [nameOf(member).text, member])));
  return indexes.get(members) as Map<string, T>;
}

/** The value of a constant, worked out once. */
export function constantOf(run: Run, scope: Scope, at: Span): TypedValue {
  const syntax = scope.syntax as ConstSyntax;
  return run.once(syntax, syntax.name.text, at, () => {
    const type = declaredType(run, scope, syntax.type);
    return { type, value: evaluate({ run, scope }, syntax.value, type) };
  });
}

/** The default of a field, worked out once. */
export function defaultOf({ context }: Struct, slot: Slot): TypedValue {
  const { kind, name, defaultValue } = slot.syntax;
  const type = slot.type ?? abandon();
  const isNull = kind === "param" && defaultValue?.kind === "name" && defaultValue.name.text === "null";
  if (isNull && dataBits(type) !== undefined) {
    context.run.reporter.fail(
      defaultValue.at,
      `only a pointer can default to null, and '${describe(type)}' is not one`,
    );
  }
  if (!defaultValue || isNull) return { type, value: undefined };
  return context.run.once(slot, name.text, name, () => ({ type, value: evaluate(context, defaultValue, type) }));
}

/** The value that an expression has where `type` is wanted. */
export function evaluate(context: Context, expression: Expression, type: Type): Value {
  const { run } = context;
  const value = run.deeper(expression.at, () => interpret(context, expression, type));
  if (typeof value === "object" && value.depth > LIMITS.nesting) {
    run.reporter.fail(expression.at, `nesting is limited to ${LIMITS.nesting} levels`);
  }
  return value;
}

function interpret(context: Context, expression: Expression, type: Type): Value {
  const { run } = context;
  const { at } = expression;
  const mismatch = (found = LITERAL_NAMES[expression.kind]): never =>
    run.reporter.fail(at, `expected a value of type '${describe(type)}', but found ${found}`);

  if (type.kind === "parameter") run.reporter.fail(at, `the generic parameter '${type.name}' cannot have a value`);
  if (type.kind === "struct") return structValue(context, expression, type);
  switch (expression.kind) {
    case "integer":
    case "float":
      return toNumber(run, expression.value, type, at) ?? mismatch();
    case "string":
    case "binary":
    case "embed": {
      if (type.kind !== "data" && (type.kind !== "text" || expression.kind === "binary")) mismatch();
      const bytes =
        "path" in expression ? run.files.embed(fileOf(context.scope), expression.path, at) : expression.value;
      run.spend(bytes.length, at);
      const data = type.kind === "text" ? Buffer.concat([bytes], bytes.length + 1) : bytes;
      return dataList(8, data.length, data);
    }
    case "list":
      return type.kind === "list" ? listValue(context, expression.items, type.element) : mismatch();
    case "tuple":
      return mismatch();
  }
  const named = namedValue(context, expression, type);
  const { value } = named;
  const isNumber = named.type.kind !== "enum" && (typeof value === "bigint" || typeof value === "number");
  const found = `one of type '${describe(named.type)}'`;
  if (isNumber) return toNumber(run, value, type, at) ?? mismatch(found);
  return accepts(type, named.type) ? value : mismatch(found);
}

function toNumber(run: Run, value: bigint | number, type: Type, at: Span): bigint | number | undefined {
  if (type.kind === "float32") return Math.fround(Number(value));
  if (type.kind === "float64") return Number(value);
  if (typeof value === "number" || !/^u?int\d/.test(type.kind)) return undefined;
  const range = 1n << BigInt(dataBits(type) ?? 0);
  const lowest = type.kind.startsWith("u") ? 0n : -range / 2n;
  if (value >= lowest && value < lowest + range) return value;
  return run.reporter.fail(
    at,
    `${value} is outside the range of ${describe(type)}, ${lowest} to ${lowest + range - 1n}`,
  );
}

/** An enumerant, a word such as `true`, or a constant. */
function namedValue(context: Context, expression: Expression, wanted: Type): TypedValue {
  const { run } = context;
  const { at } = expression;
  if (expression.kind === "name" && wanted.kind === "enum") {
    const { text } = expression.name;
    const { members, unparsed } = wanted.scope.syntax as TypeSyntax;
    const enumerants = byName(members, ({ name }) => name);
    const found = enumerants.get(text);
    if (found?.kind === "enumerant") return { type: wanted, value: BigInt(found.ordinal.value) };
    if (unparsed.has(text)) abandon();
    run.reporter.fail(at, `'${describe(wanted)}' has no enumerant '${text}'${suggest(text, enumerants.keys())}`);
  }
  const word = expression.kind === "name" && WORDS.get(expression.name.text);
  if (word) return word;
  const constant = resolveAs(context, expression, "const");
  if (expression.kind === "name") {
    const qualified = (constant.scope.parent?.parent ? "" : ".") + describe(constant);
    run.reporter.fail(at, `a constant is named together with its scope; write '${qualified}'`);
  }
  const { type, value } = constantOf(run, constant.scope, at);
  if (typeof value === "object") run.spend(value.bytes, at);
  return { type: withinLimits(run, substitute(type, constant.brand), at), value };
}

function listValue(context: Context, items: readonly Expression[], element: Type): WireObject {
  const values = attemptEach(items, (item) => evaluate(context, item, element));
  const bits = dataBits(element);
  if (bits !== undefined) {
    const data = new Uint8Array(Math.ceil((bits * values.length) / 8));
    for (const [index, value] of values.entries()) store(data, index, bits, bitsOf({ type: element, value }));
    return dataList(bits, values.length, data);
  }
  if (element.kind !== "struct") return pointerList(values as WireObject[]);
  // An embedded message can come from another version of the schema, so each element is brought to one size.
  const { dataWordCount, pointerCount } = structOf(context.run, element.scope).size;
  const elements = (values as Sections[]).map(({ data, pointers }, index) => {
    context.run.spend((dataWordCount + pointerCount) * WORD, items[index].at);
    const resized = Array.from({ length: pointerCount }, (_, at) => pointers[at]);
    return { data: Buffer.concat([data], dataWordCount * WORD), pointers: resized };
  });
  return measure({ kind: "structList", size: new ObjectSize(dataWordCount * WORD, pointerCount), elements });
}

function structValue(context: Context, expression: Expression, type: Branded<"struct">): WireObject {
  const { run } = context;
  const struct = structOf(run, type.scope);
  const typeOf = (slot: Slot) => withinLimits(run, substitute(slot.type ?? abandon(), type.brand), expression.at);

  if (expression.kind === "embed") return embeddedStruct(context, expression);
  if (["absoluteName", "member"].includes(expression.kind)) {
    const named = namedValue(context, expression, type);
    if (accepts(type, named.type)) return named.value as WireObject;
  }

  const { dataWordCount, pointerCount } = struct.size;
  run.spend((dataWordCount + pointerCount + 1) * WORD, expression.at);
  const data = new Uint8Array(dataWordCount * WORD);
  const pointers = new Array<WireObject | undefined>(pointerCount).fill(undefined);

  function assign(shape: Shape, field: Field, given: Expression): void {
    if (field.discriminantValue !== undefined) {
      store(data, shape.discriminantOffset, 16, BigInt(field.discriminantValue));
    }
    if ("fields" in field) {
      run.deeper(given.at, () => fill(field, field.syntax.name.text, given));
      return;
    }
    const fieldType = typeOf(field);
    const value = evaluate(context, given, fieldType);
    const bits = dataBits(fieldType);
    if (bits === undefined) pointers[field.offset] = value as WireObject;
    else store(data, field.offset, bits, bitsOf({ type: fieldType, value }) ^ bitsOf(defaultOf(struct, field)));
  }

  function fill(shape: Shape, owner: string, given: Expression): void {
    if (given.kind !== "tuple") {
      // The shorthand: a lone value is that of the first field. It reaches one level down and no further.
      const [first] = shape.fields;
      const isConstant = given.kind === "absoluteName" || given.kind === "member";
      if (!first || "fields" in first || (typeOf(first).kind === "struct" && !isConstant)) {
        run.reporter.fail(given.at, `expected a value of '${owner}', written as (field = value, ...)`);
      }
      assign(shape, first, given);
      return;
    }
    const assigned = new Map<Field | "union", string>();
    attemptEach(given.items, (item) => {
      const field = fieldNamed(shape, owner, item);
      const { text } = field.syntax.name;
      const key = field.discriminantValue === undefined ? field : "union";
      const rival = assigned.get(key);
      const problem = rival === text ? "is given twice" : `and '${rival}' are in one union, so only one can be given`;
      if (rival) run.reporter.fail(item.name ?? given.at, `'${text}' ${problem}`);
      assigned.set(key, text);
      assign(shape, field, item.value);
    });
  }

  function fieldNamed(shape: Shape, owner: string, { name, value }: Argument): Field {
    if (!name) return run.reporter.fail(value.at, "this value needs the name of its field: field = value");
    const fields = byName(shape.fields, ({ syntax }) => syntax.name);
    const field = fields.get(name.text);
    if (field) return field;
    if ((type.scope.syntax as TypeSyntax).unparsed.has(name.text)) abandon();
    return run.reporter.fail(name, `'${owner}' has no field '${name.text}'${suggest(name.text, fields.keys())}`);
  }

  fill(struct, describe(type), expression);
  return measure({ kind: "struct", data, pointers });
}

function embeddedStruct({ run, scope }: Context, { path, at }: { path: string; at: Span }): WireObject {
  const bytes = run.files.embed(fileOf(scope), path, at);
  try {
    const root = readMessage(bytes, (size) => run.spend(size, at));
    if (root?.kind === "struct") return root;
  } catch (error) {
    if (error instanceof SchemaError) throw error;
  }
  return run.reporter.fail(at, `"${path}" is not a valid unpacked Cap'n Proto message with a struct at its root`);
}

function bitsOf({ type, value }: TypedValue): bigint {
  if (typeof value === "bigint") return BigInt.asUintN(64, value);
  if (typeof value !== "number") return value ? 1n : 0n;
  if (type.kind === "float32") scratch.setFloat32(0, value, true);
  else scratch.setFloat64(0, value, true);
  return scratch.getBigUint64(0, true);
}

/** Writes the low `size` bits of `bits` as element `index` of zeroed data. */
function store(data: Uint8Array, index: number, size: number, bits: bigint): void {
  if (size === 1) data[index >> 3] |= Number(bits) << (index & 7);
  for (let byte = 0; byte < size >> 3; byte++) {
    data[index * (size >> 3) + byte] = Number((bits >> BigInt(byte * 8)) & 0xffn);
  }
}
