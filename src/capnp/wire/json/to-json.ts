import { NO_LIMITS } from "../../../options/wire-limits.js";
import type { AnyReader } from "../any-schema.js";
import { STRING_BYTES } from "../decoded-size.js";
import { encode, openFrame, readRoot } from "../frames.js";
import { type Codec, POINTER } from "../layout.js";
import type { Reader } from "../reader.js";
import type { AnyCodec, NumberKind, StructShape } from "../shape.js";
import { isGroup, openDefault, shapeOf } from "../shape-of.js";
import { bytesToText } from "./bytes.js";
import { type JsonField, type Layout, layoutOf } from "./layouts.js";
import { compact } from "./parse.js";

/** Gives `value` as JSON text, as the reference's JSON codec does, following the annotations of json.capnp. */
export function toJson<Init>(codec: Codec<unknown, Init>, value: NoInfer<Init>): string {
  return messageToJson(openFrame(encode(codec, value), NO_LIMITS), codec);
}

export function messageToJson(message: Reader, codec: AnyCodec): string {
  return readRoot(message, printerOf(codec));
}

/** A printer depends on its codec alone. */
const printers = new WeakMap<AnyCodec, Codec<string, never>>();

/** A codec that reads the same bytes as JSON text. */
function printerOf(codec: AnyCodec): Codec<string, never> {
  let printer = printers.get(codec);
  if (!printer) {
    printer = { ...codec, read: printingOf(codec), valueBytes: STRING_BYTES };
    printers.set(codec, printer);
  }
  return printer;
}

function printingOf(codec: AnyCodec): (reader: Reader) => string {
  const shape = shapeOf(codec);
  if (!shape) return (reader) => (reader.has(0) ? refuseOpaque() : "null");
  switch (shape.kind) {
    case undefined:
      return (reader) => printStruct(reader, shape);
    case "list":
      return (reader) => `[${reader.list(0, printerOf(shape.element)).join()}]`;
    case "nullable":
      return (reader) => (reader.has(0) ? reader.pointer(0, printerOf(shape.target)) : "null");
    case "text":
      return (reader) => counted(reader, JSON.stringify(reader.text(0)));
    case "data":
      return (reader) => printData(reader, reader.data(0));
    default:
      return (reader) => counted(reader, printScalar(reader, codec, 0, undefined));
  }
}

function refuseOpaque(): never {
  throw new TypeError("An AnyPointer or a capability has no form in JSON. Leave it unset, or give the field a type.");
}

/** The text counts towards the message's budget, since names and defaults can make it far longer than the message. */
function counted(reader: Reader, text: string): string {
  reader.charge(STRING_BYTES + 2 * text.length);
  return text;
}

function printData(reader: Reader, bytes: Uint8Array, encoding?: JsonField["encoding"]): string {
  reader.charge(4 * bytes.length);
  return encoding ? `"${bytesToText(bytes, encoding)}"` : `[${bytes.join()}]`;
}

function printScalar(reader: Reader, codec: AnyCodec, offset: number, initial: JsonField["initial"]): string {
  const shape = shapeOf(codec);
  if (shape?.kind === "void") return "null";
  if (shape?.kind === "enum") {
    const ordinal = reader.uint16(offset, initial as number);
    return JSON.stringify(shape.jsonNames[ordinal] ?? ordinal);
  }
  const value = (reader as AnyReader)[shape?.kind as NumberKind | "bool"](offset, initial as never);
  // JSON's numbers are taken for doubles, and have neither infinities nor NaN.
  if (typeof value === "bigint" || (typeof value === "number" && !Number.isFinite(value))) return `"${value}"`;
  return Object.is(value, -0) ? "-0" : `${value}`;
}

function printStruct(reader: Reader, shape: StructShape): string {
  if (shape.isJson) return printJsonValue(reader, shape);
  return `{${gather(reader, layoutOf(shape), "", []).join()}}`;
}

/** Adds the text of each property to `properties`, which it returns. */
function gather(reader: Reader, layout: Layout, prefix: string, properties: string[]): string[] {
  const add = (name: string, text: string) =>
    properties.push(counted(reader, `${JSON.stringify(prefix + name)}:`) + text);
  const addField = (field: JsonField): void => {
    const { inner, type, flatten } = field;
    if (!inner) add(field.property, printField(reader, field));
    else if (isGroup(type)) gather(reader, inner, prefix + flatten, properties);
    else follow(reader, field, { ...type, read: (at) => gather(at, inner, prefix + flatten, properties) });
  };
  for (const field of layout.common) {
    if (isGroup(field.type) || field.type.elementSize < POINTER || reader.has(field.offset)) addField(field);
  }
  const member = layout.members.find(({ which }) => which === reader.uint16(layout.shape.tag as number));
  if (!member) return properties;
  if (layout.discriminator !== undefined) add(layout.discriminator, JSON.stringify(member.name));
  if (layout.discriminator === undefined || shapeOf(member.type)?.kind !== "void") addField(member);
  return properties;
}

function printField(reader: Reader, field: JsonField): string {
  const { type, offset, initial, encoding } = field;
  if (isGroup(type)) return printStruct(reader, type);
  if (type.elementSize < POINTER) return counted(reader, printScalar(reader, type, offset, initial));
  if (!encoding) return follow(reader, field, printerOf(type)) ?? "{}";
  return follow(reader, field, { ...type, read: (at) => printData(at, at.data(0), encoding) }) ?? '""';
}

/** The union members that are being printed as their defaults, further up this very call. */
const defaulted: JsonField[] = [];

/** A union's member is printed even when it is null, as its default. Undefined where that default would hold itself. */
function follow<Text>(reader: Reader, field: JsonField, printer: Codec<Text, never>): Text | undefined {
  if (reader.has(field.offset)) return reader.pointer(field.offset, printer);
  if (defaulted.includes(field) || defaulted.length >= MAX_DEFAULTED) return undefined;
  defaulted.push(field);
  try {
    if (field.initial === undefined) return reader.pointer(field.offset, printer);
    const message = openDefault(field.initial as string);
    const text = message.pointer(0, printer);
    reader.charge(message.decodedBytes);
    return text;
  } finally {
    defaulted.pop();
  }
}

/** A generic struct gets new fields as it nests. */
const MAX_DEFAULTED = 16;

/** The members of Json.Value's union, in order. Each one that is a pointer is pointer 0. */
export const JSON_MEMBERS = ["null", "boolean", "number", "string", "array", "object", "call", "raw"] as const;

/** Json.Value stands for the JSON that it describes. */
function printJsonValue(reader: Reader, shape: StructShape): string {
  const which = reader.uint16(shape.tag as number);
  const member = layoutOf(shape).members[which];
  const name = JSON_MEMBERS[which];
  if (!member || name === "call") {
    throw new TypeError("A Json.Value holds a call, or a newer member, which is not JSON.");
  }
  if (name === "raw") return compact(reader.text(0));
  if (name !== "object") return printField(reader, member);
  const { element } = shapeOf(member.type) as { element: AnyCodec };
  const [key, value] = layoutOf(shapeOf(element) as StructShape).common;
  const read = (at: Reader) => `${printField(at, key)}:${printField(at, value)}`;
  return `{${reader.list(0, { ...element, read, valueBytes: STRING_BYTES }).join()}}`;
}
