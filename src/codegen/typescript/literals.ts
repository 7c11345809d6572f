import { anyPointer } from "../../capnp/wire/any-pointer.js";
import { type AnyReader, scratch, structOf, types } from "../../capnp/wire/any-schema.js";
import { listOf, pointerOf } from "../../capnp/wire/codecs.js";
import { decode, encode } from "../../capnp/wire/frames.js";
import type { Codec } from "../../capnp/wire/layout.js";
import type { Reader } from "../../capnp/wire/reader.js";
import { NO_LIMITS } from "../../options/wire-limits.js";
import {
  canContain,
  type Field,
  isGroup,
  isScalar,
  SCALAR_BITS,
  type Scalar,
  type StructNode,
  type StructType,
  substitute,
  type Type,
  type Value,
} from "./model.js";
import type { Module } from "./module.js";
import { fieldName } from "./names.js";
import { bracket, call, PURE, quote } from "./text.js";
import { codecOf } from "./types.js";

/** Defaults within defaults multiply, so a short schema can describe an enormous value. */
const MAX_STRUCTS = 100_000;

/** Where a data field lies, as readers and builders count: in bits for Bool, or else in bytes. */
export function dataOffset(kind: Scalar, offset: number): number {
  return kind === "bool" ? offset : (offset * SCALAR_BITS[kind]) / 8;
}

/** What a data field is XORed with; undefined for nothing. */
export function dataMask(kind: Scalar, initial: Value): boolean | number | bigint | undefined {
  if (initial === undefined || initial instanceof Uint8Array) return undefined;
  if (kind === "float32") {
    scratch.setFloat32(0, Number(initial));
    return scratch.getUint32(0) || undefined;
  }
  if (kind === "float64") {
    scratch.setFloat64(0, Number(initial));
    return scratch.getBigUint64(0) || undefined;
  }
  return initial || undefined;
}

export function scalarLiteral(value: unknown): string {
  if (typeof value === "bigint") return `${value}n`;
  return Object.is(value, -0) ? "-0" : String(value);
}

/** Whether the default of a field can hold its own struct, and so go on for ever. */
export function hasRecursiveDefault(owner: StructNode, field: Field): boolean {
  return field.initial !== undefined && canContain(field.type, (type) => type.kind === "struct" && type.node === owner);
}

/** What tells the default of this field from every other. */
export function defaultName(owner: StructNode, field: Field): string {
  return `${owner.id.toString(16)}.${field.index}`;
}

/** An expression for `value`, marked as what a null pointer read as. */
export function standIn(module: Module, name: string, value: string, reader?: string): string {
  if (module.options.lean) return value;
  return call(module.runtime("standIn"), quote(name), `() => ${value.startsWith("{") ? `(${value})` : value}`, reader);
}

/** The source text of a constant, or of the default of a field of `owner`, exactly as reading would give it. */
export function literal(module: Module, type: Type, value: Value, owner?: StructNode): string {
  return new LiteralReader(module).value(type, value, owner);
}

/** Reads a value into source text, with codecs made from the schema as it goes. */
class LiteralReader {
  /** The structs that a default is being written out for. */
  readonly #expanding: (StructNode | undefined)[] = [];
  #structs = 0;

  constructor(readonly module: Module) {}

  value(type: Type, value: Value, owner: StructNode | undefined): string {
    if (type.kind === "void") return "null";
    if (type.kind === "enum" || isScalar(type.kind)) return this.#scalar(type, value);
    this.#expanding.push(owner);
    const message = value instanceof Uint8Array ? value : encode(anyPointer, undefined);
    const text = decode(this.#codec(type), message, NO_LIMITS);
    this.#expanding.pop();
    return text;
  }

  #scalar(type: Type, value: unknown): string {
    const enumerant = type.kind === "enum" && type.node.enumerants[value as number];
    return enumerant ? quote(enumerant.name) : scalarLiteral(value);
  }

  #bytes(bytes: Uint8Array): string {
    if (bytes.length === 0) return `${PURE} new Uint8Array(0)`;
    return `${PURE} ${call(this.module.runtime("fromHex"), quote(Buffer.from(bytes).toString("hex")))}`;
  }

  #codec(type: Type): Codec<string, never> {
    const map = <Read>(codec: Codec<Read, never>, print: (value: Read) => string): Codec<string, never> => ({
      ...codec,
      read: (reader) => print(codec.read(reader)),
    });
    switch (type.kind) {
      case "text":
        return map(types.text, quote);
      case "data":
        return map(types.data, (bytes) => this.#bytes(bytes));
      case "list":
        return map(listOf(this.#codec(type.element)), (items) => bracket("[", items, "]"));
      case "enum":
        return map(types.uint16, (ordinal) => narrow(this.#scalar(type, ordinal)));
      case "struct":
        return structOf(0, 0, (reader) => this.#struct(reader, type), refuse, 0);
      case "interface":
      case "capability":
        return pointerOf(() => "undefined", refuse);
      case "anyPointer":
      case "parameter":
        return map(anyPointer, (pointer) => {
          if (!pointer) return "undefined";
          const bytes = this.#bytes(encode(anyPointer, pointer));
          return `${PURE} ${call(this.module.runtime("decode"), codecOf(this.module, type), bytes)}`;
        });
      default:
        return map<unknown>(types[type.kind], scalarLiteral);
    }
  }

  #struct(reader: Reader, type: StructType): string {
    const { node } = type;
    if (++this.#structs > MAX_STRUCTS) {
      throw new Error(`${node.file.name}: a value with ${node.name} in it has over ${MAX_STRUCTS} structs. Shrink it.`);
    }
    const fields = node.fields();
    const property = (field: Field) => `${fieldName(node, field)}: ${this.#field(reader, type, field)}`;
    const present = fields.filter((field) => field.discriminant === undefined);
    const properties = present.map(property);
    if (properties.length < fields.length) {
      const which = reader.uint16(node.discriminantOffset);
      const member = fields.find((field) => field.discriminant === which);
      if (member) present.push(member);
      properties.unshift(
        ...(member ? [`which: ${narrow(quote(fieldName(node, member)))}`, property(member)] : [`which: ${which}`]),
      );
    }
    const object = bracket("{", properties, "}");
    const unset = present.filter(({ type, offset }) => type.kind === "text" && !reader.has(offset));
    if (unset.length === 0 || this.module.options.lean) return object;
    const keys = unset.map((field) => quote(fieldName(node, field)));
    return `${PURE} ${call(this.module.runtime("withUnsetText"), object, "null", ...keys)}`;
  }

  #field(reader: Reader, { node, arguments: bound }: StructType, field: Field): string {
    const { offset, initial } = field;
    const type = substitute(field.type, node.parameters, bound);
    if (type.kind === "void") return "null";
    if (isGroup(type)) return this.#struct(reader, type);
    const kind = type.kind === "enum" ? "uint16" : type.kind;
    if (isScalar(kind)) {
      return narrow(
        this.#scalar(type, (reader as AnyReader)[kind](dataOffset(kind, offset), dataMask(kind, initial) as never)),
      );
    }
    if (reader.has(offset)) return reader.pointer(offset, this.#codec(type));
    const endless = this.#expanding.includes(node) && hasRecursiveDefault(node, field);
    const hasDefault = initial !== undefined && !endless;
    if (!hasDefault && (kind === "struct" || field.type.kind === "parameter")) return "undefined";
    const value = this.value(type, hasDefault ? initial : undefined, node);
    if (kind === "text" || value === "undefined" || endless) return value;
    return `${PURE} ${standIn(this.module, hasDefault ? defaultName(node, field) : "", value)}`;
  }
}

/** Keeps the name of a member or an enumerant from widening to `string` in the arguments of a generic function. */
function narrow(scalar: string): string {
  return scalar.startsWith('"') ? `${scalar} as const` : scalar;
}

function refuse(): never {
  throw new TypeError("Source text cannot be written to a message.");
}
