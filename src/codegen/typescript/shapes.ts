import type { FieldDetails, StructShape } from "../../capnp/wire/shape.js";
import { dataMask, dataOffset, defaultName, scalarLiteral } from "./literals.js";
import { type Field, isGroup, isScalar, type StructNode, type Type } from "./model.js";
import type { Module } from "./module.js";
import { fieldName } from "./names.js";
import { bracket, quote } from "./text.js";
import { codecOf } from "./types.js";

const JSON_VALUE_ID = 0xa3fa7845f919dd83n;

/** A StructShape, with `Ref` in place of each codec. */
export interface Outline<Ref> extends Omit<StructShape, "fields"> {
  readonly fields: [key: string, type: Ref | Outline<Ref>, offset: number, details: FieldDetails][];
}

/** The shape of a struct; or of a group, given the field that it is. */
export function outline<Ref>(node: StructNode, refer: (type: Type) => Ref, group?: Field): Outline<Ref> {
  const fields = [...node.fields()].sort((a, b) => a.index - b.index);
  const { name, valueName } = (group ?? node).json.discriminator ?? {};
  // A union that is flattened lends its own name to its discriminator.
  const tagName = name ?? (group?.json.discriminator && group.json.flatten !== undefined ? group.name : undefined);
  return {
    name: node.name,
    tag: fields.some((field) => field.discriminant !== undefined) ? node.discriminantOffset : undefined,
    discriminator: (tagName ?? valueName) === undefined ? undefined : { name: tagName, valueName },
    isJson: node.id === JSON_VALUE_ID || undefined,
    fields: fields.map((field) => {
      const { type, json } = field;
      const key = fieldName(node, field);
      const jsonName = json.name ?? field.name;
      const { offset, initial } = storage(field);
      const details: FieldDetails = {
        which: field.discriminant,
        initial,
        standIn: typeof initial === "string" && type.kind !== "text" ? defaultName(node, field) : undefined,
        generic: type.kind === "parameter" || undefined,
        json: jsonName === key ? undefined : jsonName,
        flatten: json.flatten,
        encoding: json.encoding,
      };
      return [key, isGroup(type) ? outline(type.node, refer, field) : refer(type), offset, details];
    }),
  };
}

function storage({ type, offset, initial }: Field): Pick<FieldDetails, "initial"> & { offset: number } {
  const kind = type.kind === "enum" ? "uint16" : type.kind;
  if (isScalar(kind)) return { offset: dataOffset(kind, offset), initial: dataMask(kind, initial) };
  return { offset, initial: initial instanceof Uint8Array ? Buffer.from(initial).toString("hex") : undefined };
}

/** The source text of a struct's shape. */
export function shapeCode(module: Module, node: StructNode): string {
  return print(outline(node, (type) => codecOf(module, type)));
}

function print({ fields, ...rest }: Outline<string>): string {
  const rows = fields.map(([key, type, offset, details]) => {
    const more = properties(details);
    const last = more.length > 0 ? [bracket("{", more, "}")] : [];
    return bracket("[", [quote(key), typeof type === "string" ? type : print(type), `${offset}`, ...last], "]");
  });
  return bracket("{", [...properties(rest), `fields: ${bracket("[", rows, "]")}`], "}");
}

function properties(object: object): string[] {
  return Object.entries(object)
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => {
      if (typeof value === "object") return `${name}: ${bracket("{", properties(value), "}")}`;
      return `${name}: ${typeof value === "string" ? quote(value) : scalarLiteral(value)}`;
    });
}
