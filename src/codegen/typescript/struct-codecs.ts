import { BOX_BYTES, objectBytes } from "../../capnp/wire/decoded-size.js";
import { dataMask, dataOffset, defaultName, literal, scalarLiteral, standIn } from "./literals.js";
import { type Field, isGroup, isScalar, type Scalar, type StructNode, selfType } from "./model.js";
import type { Module } from "./module.js";
import { fieldName } from "./names.js";
import { shapeCode } from "./shapes.js";
import { fieldType, splitFields } from "./struct-types.js";
import { block, bracket, call, indent, lines, PURE, quote, wideGeneric } from "./text.js";
import {
  codecArguments,
  codecOf,
  codecParameters,
  elementCodecOf,
  typeOf,
  typeParameters,
  viewTypeOf,
} from "./types.js";

/** The codec of a struct; or, for a group, the functions that its struct's codec calls. */
export function structCodec(module: Module, node: StructNode): string {
  if (node.isGroup) return groupFunctions(module, node);
  const { lean } = module.options;
  const [[reads, writes, shape], declare] = module.track(() => [
    readStruct(module, node),
    writeStruct(module, node),
    lean ? "" : shapeCode(module, node),
  ]);
  const reader = declare("r") === "r" ? "(r) =>" : "() =>";
  const parts = [
    `${node.dataWords}, ${node.pointerCount}`,
    hasUnion(node) ? block(reader, reads) : `${reader} ${reads.startsWith("{") ? `(${reads})` : reads}`,
    block(writes ? "(b, v) =>" : "() =>", writes),
    `${valueBytes(node)}`,
    ...(lean ? [] : [`() => (${shape})`]),
  ];
  const codec = `$.structOf(\n${indent(parts.join(",\n"))},\n)`;
  const self = selfType(node);
  const name = module.name(node);
  const sides = [
    typeOf(module, self, "value"),
    typeOf(module, self, "init"),
    ...(lean ? [] : [viewTypeOf(module, self)]),
  ];
  const type = wideGeneric("$.Codec", sides, 76 - name.length);
  if (node.parameters.length === 0) return `${module.export(node)}const ${name}: ${type} = ${PURE} ${codec};`;
  const head = `function ${name}${typeParameters(module, node.parameters)}(`;
  const signature = bracket(head, codecParameters(module, node.parameters, declare), ")");
  return block(`${module.export(node)}${signature}: ${type}`, `return ${codec};`);
}

function hasUnion(node: StructNode): boolean {
  return splitFields(node).members.length > 0;
}

/** What a value takes in memory, with its groups and its union's largest member. Readers count the rest. */
function valueBytes(node: StructNode): number {
  const fieldBytes = ({ type }: Field): number => {
    if (isGroup(type)) return valueBytes(type.node);
    return /^(float|uint32|u?int64)/.test(type.kind) ? BOX_BYTES : 0;
  };
  const { members, common } = splitFields(node);
  const union = members.reduce((most, field) => Math.max(most, fieldBytes(field)), 0);
  const own = objectBytes(common.length + (members.length > 0 ? 2 : 0));
  return common.reduce((sum, field) => sum + fieldBytes(field), own + union);
}

function groupFunctions(module: Module, node: StructNode): string {
  const [reads, declareInRead] = module.track(() => readStruct(module, node));
  const [writes, declareInWrite] = module.track(() => writeStruct(module, node));
  const signature = (suffix: string, first: string[], declare: (name: string) => string): string =>
    bracket(
      `function ${module.name(node, suffix)}${typeParameters(module, node.parameters)}(`,
      [...first, ...codecParameters(module, node.parameters, declare)],
      ")",
    );
  const reader = signature("$read", [`${declareInRead("r")}: $.Reader`], declareInRead);
  const init = `v: ${typeOf(module, selfType(node), "init")}`;
  return lines(
    block(`${reader}: ${typeOf(module, selfType(node), "value")}`, hasUnion(node) ? reads : `return ${reads};`),
    writes && block(`${signature("$write", ["b: $.Builder", init], declareInWrite)}: void`, writes),
  );
}

/** An expression; or, for a union, statements that return a value. */
function readStruct(module: Module, node: StructNode): string {
  const { members, common } = splitFields(node);
  const property = (field: Field): string => `${fieldName(node, field)}: ${readField(module, node, field)}`;
  const object = (properties: string[], fields: Field[]): string => {
    const texts = module.options.lean ? [] : fields.filter(({ type }) => type.kind === "text");
    const unset = texts.map((field) => `!r.has(${field.offset}) && ${quote(fieldName(node, field))}`);
    const plain = bracket("{", properties, "}");
    return unset.length === 0 ? plain : bracket("$.withUnsetText(", [plain, "r", ...unset], ")");
  };
  if (members.length === 0) return object(common.map(property), common);
  const shared = common.map((field) => `${fieldName(node, field)}: $${field.name}`);
  const give = (first: string[], ...member: Field[]): string =>
    indent(`return ${object([...first, ...shared], [...member, ...common])};`);
  const cases = members.map((field) =>
    lines(`case ${field.discriminant}:`, give([`which: ${quote(fieldName(node, field))}`, property(field)], field)),
  );
  const which = `${module.mention("r")}.uint16(${node.discriminantOffset})`;
  return lines(
    ...common.map((field) => {
      // Without a type, the names in a default would widen to `string`.
      const widens = field.initial !== undefined && (field.type.kind === "list" || field.type.kind === "struct");
      const type = widens ? `: ${fieldType(module, node, field)}` : "";
      return `const $${field.name}${type} = ${readField(module, node, field)};`;
    }),
    block(`switch (${which})`, lines(...cases, "default:", give([`which: ${which}`]))),
  );
}

function maskOf(kind: Scalar, { initial }: Field): string | undefined {
  const mask = dataMask(kind, initial);
  if (mask === undefined) return undefined;
  if (kind === "float32" || kind === "float64") return `0x${mask.toString(16)}${kind === "float64" ? "n" : ""}`;
  return scalarLiteral(mask);
}

function readField(module: Module, owner: StructNode, field: Field): string {
  const { type, offset, initial } = field;
  if (type.kind === "void") return "null";
  module.mention("r");
  if (isGroup(type)) return call(module.name(type.node, "$read"), "r", ...codecArguments(module, type.arguments));
  const data = (kind: Scalar): string => call(`r.${kind}`, `${dataOffset(kind, offset)}`, maskOf(kind, field));
  if (isScalar(type.kind)) return data(type.kind);
  if (type.kind === "enum") return call(`${codecOf(module, type)}.toName`, data("uint16"));

  let fallback = initial === undefined ? undefined : literal(module, type, initial, owner);
  if (fallback && type.kind !== "text") fallback = standIn(module, defaultName(owner, field), fallback, "r");
  const or = (read: string, absent = fallback): string => (absent ? `r.has(${offset}) ? ${read} : ${absent}` : read);
  switch (type.kind) {
    case "text":
      return call("r.text", `${offset}`, fallback);
    case "data":
      return or(`r.data(${offset})`);
    case "list":
      return or(`r.list(${offset}, ${elementCodecOf(module, type.element)})`);
    case "struct":
      return `r.struct(${offset}, ${codecOf(module, type)})${fallback ? ` ?? ${fallback}` : ""}`;
    case "parameter":
      return or(`r.pointer(${offset}, ${codecOf(module, type)})`, fallback ?? "undefined");
    default:
      return or(`r.pointer(${offset}, ${codecOf(module, type)})`);
  }
}

function writeStruct(module: Module, node: StructNode): string {
  const { members, common } = splitFields(node);
  const statements = common.map((field) => writeField(module, node, field));
  if (members.length === 0) return lines(...statements);
  members.sort((a, b) => Number(a.discriminant) - Number(b.discriminant));
  const names = members.map((field) => quote(fieldName(node, field)));
  const cases = members.map((field, index) => {
    const tag = field.discriminant !== 0 && `b.uint16(${node.discriminantOffset}, ${field.discriminant});`;
    return lines(`case ${names[index]}:`, indent(lines(tag, writeField(module, node, field), "break;")));
  });
  // A list of the names tells members from other fields. Lean code does without it where there are none.
  const isBare = module.options.lean && common.length === 0;
  const given = isBare ? `$.onlyMemberOf(v, ${names[0]})` : bracket("$.whichOf(v, [", names, "])");
  return lines(
    ...statements,
    block(
      `switch (v.which ?? ${given})`,
      lines(...cases, "default:", indent(`b.unknownMember(${node.discriminantOffset}, v.which);`)),
    ),
  );
}

function writesNothing({ type, discriminant }: Field): boolean {
  return (
    discriminant === undefined && (type.kind === "void" || (isGroup(type) && type.node.fields().every(writesNothing)))
  );
}

function writeField(module: Module, owner: StructNode, field: Field): string {
  const { type, offset } = field;
  const value = `v.${fieldName(owner, field)}`;
  if (writesNothing({ ...field, discriminant: undefined })) return "";
  if (isGroup(type)) {
    const codecs = codecArguments(module, type.arguments);
    return `if (${value} !== undefined) ${call(module.name(type.node, "$write"), "b", value, ...codecs)};`;
  }
  const data = (kind: Scalar, given: string): string =>
    `${call(`b.${kind}`, `${dataOffset(kind, offset)}`, given, maskOf(kind, field))};`;
  if (isScalar(type.kind)) return data(type.kind, value);
  if (type.kind === "enum") return data("uint16", call(`${codecOf(module, type)}.toOrdinal`, value));
  const given = module.options.lean ? value : unlessUnset(module, owner, field, value);
  switch (type.kind) {
    case "text":
    case "data":
      return `b.${type.kind}(${offset}, ${given});`;
    case "list":
      return `b.list(${offset}, ${elementCodecOf(module, type.element)}, ${given});`;
    default:
      return `b.${type.kind === "struct" ? "struct" : "pointer"}(${offset}, ${codecOf(module, type)}, ${given});`;
  }
}

/** An expression for a pointer field's `value`, or for undefined if that is still what a null pointer read as. */
function unlessUnset(module: Module, owner: StructNode, field: Field, value: string): string {
  const { type, initial } = field;
  if (type.kind === "text") {
    const fallback = initial === undefined ? undefined : literal(module, type, initial);
    return call("$.textIfSet", value, "v", quote(fieldName(owner, field)), fallback);
  }
  if (initial !== undefined) return call("$.ifSet", value, quote(defaultName(owner, field)));
  return type.kind === "list" || type.kind === "data" ? call("$.ifSet", value) : value;
}
