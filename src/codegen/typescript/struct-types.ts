import { hasRecursiveDefault, literal } from "./literals.js";
import { type Field, isGroup, isScalar, type StructNode, selfType } from "./model.js";
import type { Module } from "./module.js";
import { fieldName } from "./names.js";
import { hasPipeline, pipelineType } from "./pipelines.js";
import { block, comment, indent, lines, quote } from "./text.js";
import { optional, typeOf, typeParameters, viewTypeOf } from "./types.js";

/** The members of a struct's unnamed union, and its other fields. */
export function splitFields(node: StructNode): { members: Field[]; common: Field[] } {
  return {
    members: node.fields().filter((field) => field.discriminant !== undefined),
    common: node.fields().filter((field) => field.discriminant === undefined),
  };
}

/** The type of a struct or group as it is read, and the namespace that holds its `Init` and its `View`. */
export function structTypes(module: Module, node: StructNode): string {
  const name = module.name(node);
  const [value, declareInValue] = module.track(() => valueType(module, node));
  const [init, declareInInit] = module.track(() => initType(module, node));
  const [view, declareInView] = module.track(() => (module.options.lean ? "" : viewType(module, node)));
  const head = name + typeParameters(module, node.parameters, declareInValue);
  const isUnion = splitFields(node).members.length > 0;
  const namespace = lines(
    `type Init${typeParameters(module, node.parameters, declareInInit)} = ${init};`,
    view && `type View${typeParameters(module, node.parameters, declareInView)} =${view};`,
    hasPipeline(node) &&
      `type Pipeline${typeParameters(module, node.parameters)} = ${pipelineType(module, selfType(node))};`,
  );
  return lines(
    comment(node.doc),
    module.export(node) + (isUnion ? `type ${head} =${value};` : `interface ${head}${value}`),
    block(`${module.export(node)}declare namespace ${name}`, namespace),
  );
}

function objectType(properties: readonly string[]): string {
  return block("", lines(...properties)).trimStart();
}

function fieldDoc(module: Module, { doc, type, initial }: Field): string {
  const isShort = initial !== undefined && (isScalar(type.kind) || type.kind === "enum");
  return comment(lines(doc.trim(), isShort && `@default ${literal(module, type, initial)}`));
}

/** The type of a field as it is read. */
export function fieldType(module: Module, owner: StructNode, field: Field): string {
  const type = typeOf(module, field.type, "value");
  const isStruct = field.type.kind === "struct" && !isGroup(field.type);
  const canBeNull = isStruct && (field.initial === undefined || hasRecursiveDefault(owner, field));
  return canBeNull || field.type.kind === "parameter" ? optional(type) : type;
}

function valueType(module: Module, node: StructNode): string {
  return readType(module, node, "", (field) => fieldType(module, node, field));
}

function viewType(module: Module, node: StructNode): string {
  return readType(module, node, "readonly ", ({ type, initial }) => {
    const canBeNull = type.kind === "parameter" || (type.kind === "struct" && !isGroup(type) && initial === undefined);
    return canBeNull ? optional(viewTypeOf(module, type)) : viewTypeOf(module, type);
  });
}

/** A struct as it is read, with the space or the line break that goes before it. */
function readType(module: Module, node: StructNode, modifier: string, typeOfField: (field: Field) => string): string {
  const { members, common } = splitFields(node);
  const signature = (field: Field): string => `${modifier}${fieldName(node, field)}: ${typeOfField(field)}`;
  const property = (field: Field): string => lines(fieldDoc(module, field), `${signature(field)};`);
  const shared = objectType(common.map(property));
  if (members.length === 0) return ` ${shared}`;
  const variants = members.map((field) => {
    const which = `${modifier}which: ${quote(fieldName(node, field))};`;
    if (!fieldDoc(module, field)) return `| { ${which} ${signature(field)} }`;
    return `| ${indent(objectType([which, property(field)])).trimStart()}`;
  });
  const union = indent(lines(...variants, `| { ${modifier}which: number }`));
  return common.length > 0 ? ` ${shared} & (\n${union}\n)` : `\n${union}`;
}

function initType(module: Module, node: StructNode): string {
  const { members, common } = splitFields(node);
  const property = (field: Field): string => {
    const type = typeOf(module, field.type, "init");
    const signature = field.discriminant === undefined ? `?: ${optional(type)}` : `: ${type}`;
    return lines(fieldDoc(module, field), `${fieldName(node, field)}${signature};`);
  };
  const parts = [
    common.length > 0 && objectType(common.map(property)),
    members.length > 0 && `$.OneOf<${objectType(members.map(property))}>`,
  ];
  return parts.filter(Boolean).join(" & ") || "object";
}
