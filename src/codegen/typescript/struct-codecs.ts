import { dataMask, dataOffset, literal, scalarLiteral } from "./literals.js";
import { type Field, isGroup, isScalar, type Scalar, type StructNode, selfType } from "./model.js";
import type { Module } from "./module.js";
import { fieldName } from "./names.js";
import { fieldType, splitFields } from "./struct-types.js";
import { block, bracket, call, indent, lines, PURE, quote, wideGeneric } from "./text.js";
import { codecArguments, codecOf, codecParameters, elementCodecOf, typeOf, typeParameters } from "./types.js";

/** The codec of a struct; or, for a group, the functions that its struct's codec calls. */
export function structCodec(module: Module, node: StructNode): string {
  if (node.isGroup) return groupFunctions(module, node);
  const [[reads, writes], declare] = module.track(() => [readStruct(module, node), writeStruct(module, node)]);
  const reader = declare("r") === "r" ? "(r) =>" : "() =>";
  const parts = [
    `${node.dataWords}, ${node.pointerCount}`,
    reads.startsWith("{") ? `${reader} (${reads})` : block(reader, reads),
    block(writes ? "(b, v) =>" : "() =>", writes),
  ];
  const codec = `$.structOf(\n${indent(parts.join(",\n"))},\n)`;
  const self = selfType(node);
  const name = module.name(node);
  const type = wideGeneric("$.Codec", [typeOf(module, self, "value"), typeOf(module, self, "init")], 76 - name.length);
  if (node.parameters.length === 0) return `${module.export(node)}const ${name}: ${type} = ${PURE} ${codec};`;
  const head = `function ${name}${typeParameters(module, node.parameters)}(`;
  const signature = bracket(head, codecParameters(module, node.parameters, declare), ")");
  return block(`${module.export(node)}${signature}: ${type}`, `return ${codec};`);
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
    block(`${reader}: ${typeOf(module, selfType(node), "value")}`, reads.startsWith("{") ? `return ${reads};` : reads),
    writes && block(`${signature("$write", ["b: $.Builder", init], declareInWrite)}: void`, writes),
  );
}

/** An object literal; or, for a union, statements that return one. */
function readStruct(module: Module, node: StructNode): string {
  const { members, common } = splitFields(node);
  const property = (field: Field): string => `${fieldName(node, field)}: ${readField(module, node, field)}`;
  if (members.length === 0) return bracket("{", common.map(property), "}");
  const shared = common.map((field) => `${fieldName(node, field)}: $${field.name}`);
  const give = (...first: string[]): string => indent(`return ${bracket("{", [...first, ...shared], "}")};`);
  const cases = members.map((field) =>
    lines(`case ${field.discriminant}:`, give(`which: ${quote(fieldName(node, field))}`, property(field))),
  );
  const which = `${module.mention("r")}.uint16(${node.discriminantOffset})`;
  return lines(
    ...common.map((field) => {
      // Without a type, the names in a default would widen to `string`.
      const widens = field.initial !== undefined && (field.type.kind === "list" || field.type.kind === "struct");
      const type = widens ? `: ${fieldType(module, node, field)}` : "";
      return `const $${field.name}${type} = ${readField(module, node, field)};`;
    }),
    block(`switch (${which})`, lines(...cases, "default:", give(`which: ${which}`))),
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

  const fallback = initial === undefined ? undefined : literal(module, type, initial, owner);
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
  return lines(
    ...statements,
    block(
      `switch (v.which ?? ${bracket("$.whichOf(v, [", names, "])")})`,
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
  switch (type.kind) {
    case "enum":
      return data("uint16", call(`${codecOf(module, type)}.toOrdinal`, value));
    case "text":
    case "data":
      return `b.${type.kind}(${offset}, ${value});`;
    case "list":
      return `b.list(${offset}, ${elementCodecOf(module, type.element)}, ${value});`;
    default:
      return `b.${type.kind === "struct" ? "struct" : "pointer"}(${offset}, ${codecOf(module, type)}, ${value});`;
  }
}
