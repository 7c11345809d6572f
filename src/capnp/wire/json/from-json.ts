import { typeName } from "../../../clone/built-ins.js";
import { DEFAULT_WIRE_LIMITS, overLimit, resolveLimits, type WireLimits } from "../../../options/wire-limits.js";
import type { AnyBuilder } from "../any-schema.js";
import type { Builder } from "../builder.js";
import { pointerOf } from "../codecs.js";
import { encode, openFrame, readRoot } from "../frames.js";
import { BIT, type Codec, POINTER, WORD } from "../layout.js";
import type { Reader } from "../reader.js";
import type { AnyCodec, NumberKind, Shape, StructShape } from "../shape.js";
import { isGroup, shapeOf } from "../shape-of.js";
import { textToBytes } from "./bytes.js";
import { copyField, withBase } from "./defaults.js";
import { type JsonField, type Layout, layoutOf } from "./layouts.js";
import { entriesOf, parseJson } from "./parse.js";
import { JSON_MEMBERS } from "./to-json.js";

/**
 * Reads JSON text, or what `JSON.parse` made of it, as the reference's JSON codec does. Properties that the schema lacks
 * are ignored. The limits are for the message that it stands for.
 */
export function fromJson<Value>(
  codec: Codec<Value, never>,
  json: string | object,
  limits?: Partial<WireLimits>,
): Value {
  if (ArrayBuffer.isView(json) || typeName(json) === "ArrayBuffer")
    throw new TypeError("fromJson() takes text, not bytes. Decode them first.");
  const resolved = resolveLimits(DEFAULT_WIRE_LIMITS, limits);
  const frame = jsonToMessage(typeof json === "string" ? parseJson(json) : json, codec, resolved);
  return readRoot(openFrame(frame, resolved), codec);
}

/** A framed message. */
export function jsonToMessage(json: unknown, codec: AnyCodec, limits: WireLimits): Uint8Array<ArrayBuffer> {
  const writer = new JsonWriter(limits);
  const write = (builder: Builder) => writer.pointer(builder, codec, 0, json);
  return encode(
    pointerOf(() => null, write),
    null,
  );
}

type JsonObject = Record<string, unknown>;

/** A builder takes only an object for a struct. `key` is for an element of a list. */
interface Boxed {
  readonly json: unknown;
  readonly key?: number;
}

const INTEGER_BITS: Record<string, number> = { int8: 8, int16: 16, int32: 32, uint8: 8, uint16: 16, uint32: 32 };
const SPECIAL_FLOATS: Record<string, number> = { inf: Infinity, infinity: Infinity, nan: Number.NaN };

/** Writes parsed JSON into a message, and knows where in the JSON it is, for errors. */
class JsonWriter {
  readonly #path: (string | number)[] = [];
  readonly #elements = new Map<AnyCodec, Codec<unknown, Boxed>>();
  #depth = 0;

  constructor(private readonly limits: WireLimits) {}

  /** Writes pointer `index` of the builder's struct. */
  pointer(builder: Builder, codec: AnyCodec, index: number, json: unknown, encoding?: JsonField["encoding"]): void {
    const shape = shapeOf(codec);
    const isJson = shape?.kind === undefined && shape?.isJson;
    if (json === null && !isJson && this.#path.length > 0) return;
    if (!shape) throw this.#wrong("null, as an AnyPointer or a capability has no form in JSON", json);
    if (shape.kind === "nullable") this.pointer(builder, shape.target, index, json);
    else if (shape.kind === "text") builder.text(index, this.#text(json));
    else if (shape.kind === "data") builder.data(index, this.#data(json, encoding));
    else if (shape.kind === "list") this.#list(builder, shape.element, index, json);
    else this.#nested(builder, codec, 1, () => builder.struct(index, this.#element(codec), { json }));
  }

  /** Checks the limits ahead of `count` values that lie one level down. `{}` can stand for a struct of any size. */
  #nested(builder: Builder, { dataWords, pointerCount }: AnyCodec, count: number, write: () => void): void {
    const { maxFrameBytes, maxPointerDepth } = this.limits;
    if (builder.length + count * (dataWords + pointerCount) * WORD > maxFrameBytes) {
      throw new RangeError(overLimit("The message that this JSON stands for", "maxFrameBytes", maxFrameBytes));
    }
    if (++this.#depth > maxPointerDepth) {
      throw new RangeError(overLimit("The JSON's nesting", "maxPointerDepth", maxPointerDepth));
    }
    write();
    this.#depth--;
  }

  #list(builder: Builder, element: AnyCodec, index: number, json: unknown): void {
    if (!Array.isArray(json)) throw this.#wrong("an array", json);
    const items = [...json].map((each, key) =>
      element.elementSize === BIT ? this.#at(key, () => this.#bool(each)) : { json: each, key },
    );
    const codec = this.#element(element) as Codec<unknown, unknown>;
    this.#nested(builder, element, json.length, () => builder.list(index, codec, items));
  }

  /** A codec that writes JSON as `codec` writes values. */
  #element(codec: AnyCodec): Codec<unknown, Boxed> {
    const known = this.#elements.get(codec);
    if (known) return known;
    const shape = shapeOf(codec);
    const write = (builder: Builder, json: unknown): void => {
      if (codec.elementSize < POINTER) this.#scalar(builder, shape as Shape, 0, json, undefined);
      else if (codec.elementSize === POINTER) this.pointer(builder, codec, 0, json);
      else this.#struct(builder, shape as StructShape, json);
    };
    const element: Codec<unknown, Boxed> = {
      ...codec,
      write: (builder, { json, key }) =>
        key === undefined ? write(builder, json) : this.#at(key, () => write(builder, json)),
    };
    this.#elements.set(codec, element);
    return element;
  }

  #struct(builder: Builder, shape: StructShape, json: unknown): void {
    if (shape.isJson) this.#jsonValue(builder, shape, json);
    else if (typeName(json) !== "Object") throw this.#wrong("an object", json);
    else this.#fields(builder, layoutOf(shape), "", json as JsonObject);
  }

  /** What the JSON leaves out is as in `base`, which is the default of a flattened struct. */
  #fields(builder: Builder, layout: Layout, prefix: string, json: JsonObject, base?: Reader): void {
    for (const field of layout.common) this.#property(builder, field, prefix, json, base);
    const { members, discriminator, shape } = layout;
    const inherited = base && members.find(({ which }) => which === base.uint16(shape.tag as number));
    const member = this.#member(layout, prefix, json) ?? inherited;
    if (!member) return;
    builder.uint16(shape.tag as number, member.which);
    // As in the reference, a discriminator starts its member afresh, even if that is the one in the default.
    const isNamed = discriminator !== undefined && own(json, prefix + discriminator) !== undefined;
    this.#property(builder, member, prefix, json, member === inherited && !isNamed ? base : undefined);
  }

  #member({ members, discriminator }: Layout, prefix: string, json: JsonObject): JsonField | undefined {
    const tag = discriminator === undefined ? undefined : own(json, prefix + discriminator);
    if (tag !== undefined) {
      const named = members.find(({ name }) => name === tag);
      if (!named) {
        const names = members.map(({ name }) => name).join(", ");
        throw this.#at(prefix + discriminator, () => this.#wrong(`one of ${names}`, tag));
      }
      // A flattened member's property may be one that a newer schema has given to the named member too.
      const other = members.find(
        ({ inner, property }) =>
          !inner && (own(json, prefix + property) ?? null) !== null && !propertiesOf(named).includes(property),
      );
      if (other) throw this.#twoMembers(named, other, "Give only one.");
      return named;
    }
    const given = members.filter((member) => isGiven(member, prefix, json));
    // Beside another member, a null only says that its own is not the one.
    const meant = given.length > 1 ? given.filter(({ property }) => own(json, prefix + property) !== null) : given;
    if (meant.length <= 1) return meant[0] ?? given.at(-1);
    const remedy = discriminator === undefined ? "Give only one." : `Name one in "${prefix + discriminator}".`;
    throw this.#twoMembers(meant[0], meant[1], remedy);
  }

  #twoMembers(first: JsonField, second: JsonField, remedy: string): TypeError {
    return this.#fault(`a union holds one member, but both "${first.name}" and "${second.name}" fit. ${remedy}`);
  }

  #property(builder: Builder, field: JsonField, prefix: string, json: JsonObject, base: Reader | undefined): void {
    const { inner, type, offset } = field;
    if (!isGiven(field, prefix, json)) {
      if (base) copyField(builder, field, base);
    } else if (!inner) {
      const key = prefix + field.property;
      this.#at(key, () => this.#field(builder, field, json[key]));
    } else if (isGroup(type)) {
      this.#fields(builder, inner, prefix + field.flatten, json, base);
    } else {
      const write = () =>
        withBase(field, base, (start) => this.#fields(builder, inner, prefix + field.flatten, json, start));
      this.#nested(builder, type, 1, () => builder.struct(offset, { ...type, write }, json));
    }
  }

  #field(builder: Builder, { type, offset, initial, encoding }: JsonField, json: unknown): void {
    if (isGroup(type)) this.#struct(builder, type, json);
    else if (type.elementSize < POINTER) this.#scalar(builder, shapeOf(type) as Shape, offset, json, initial);
    else this.pointer(builder, type, offset, json, encoding);
  }

  #scalar(builder: Builder, shape: Shape, offset: number, json: unknown, initial: JsonField["initial"]): void {
    if (shape.kind === "void") return;
    if (shape.kind === "bool") builder.bool(offset, this.#bool(json), initial as boolean);
    else if (shape.kind === "enum") builder.uint16(offset, this.#enumerant(shape.jsonNames, json), initial as number);
    else {
      const kind = shape.kind as NumberKind;
      const value = kind.startsWith("float") ? this.#float(json) : this.#integer(kind, json);
      (builder as AnyBuilder)[kind](offset, value as never, initial as never);
    }
  }

  #bool(json: unknown): boolean {
    if (typeof json !== "boolean") throw this.#wrong("true or false", json);
    return json;
  }

  #text(json: unknown): string {
    if (typeof json !== "string") throw this.#wrong("a string", json);
    return json;
  }

  #enumerant(names: readonly string[], json: unknown): number {
    const ordinal = typeof json === "string" ? names.indexOf(json) : json;
    if (typeof ordinal === "number" && (ordinal & 0xffff) === ordinal) return ordinal;
    throw this.#wrong(`one of ${names.join(", ")}`, json);
  }

  #float(json: unknown): number {
    if (json === null) return Number.NaN;
    if (typeof json === "number" || typeof json === "bigint") return Number(json);
    if (typeof json === "string") {
      if (/^[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?$/i.test(json)) return Number(json);
      const [, sign, word] = /^([-+]?)(inf|infinity|nan)$/.exec(json.toLowerCase()) ?? [];
      if (word) return sign === "-" && word !== "nan" ? -Infinity : SPECIAL_FLOATS[word];
    }
    throw this.#wrong("a number", json);
  }

  #integer(kind: NumberKind, json: unknown): number | bigint {
    const bits = INTEGER_BITS[kind] ?? 64;
    const isSigned = kind.startsWith("int");
    let value: bigint | undefined;
    if (typeof json === "bigint" || Number.isInteger(json)) value = BigInt(json as number);
    const [, sign, digits] = (typeof json === "string" && /^([-+]?)(\d{1,64}|0x[\da-f]{1,64})$/i.exec(json)) || [];
    if (digits) value = sign === "-" ? -BigInt(digits) : BigInt(digits);
    const fits = value !== undefined && value === (isSigned ? BigInt.asIntN : BigInt.asUintN)(bits, value);
    if (!fits) throw this.#wrong(`a whole number that fits ${isSigned ? "Int" : "UInt"}${bits}`, json);
    return bits === 64 ? (value as bigint) : Number(value);
  }

  #data(json: unknown, encoding: JsonField["encoding"]): Uint8Array {
    if (encoding) {
      const bytes = typeof json === "string" ? textToBytes(json, encoding) : undefined;
      if (!bytes) throw this.#wrong(`a string in ${encoding}`, json);
      return bytes;
    }
    if (!Array.isArray(json)) throw this.#wrong("an array of bytes", json);
    const wrong = json.findIndex((byte) => typeof byte !== "number" || (byte & 0xff) !== byte);
    if (wrong >= 0) throw this.#at(wrong, () => this.#wrong("a whole number from 0 to 255", json[wrong]));
    return Uint8Array.from(json);
  }

  /** Json.Value takes any JSON. */
  #jsonValue(builder: Builder, shape: StructShape, json: unknown): void {
    const type =
      json === null ? "null" : Array.isArray(json) ? "array" : typeof json === "bigint" ? "number" : typeof json;
    const member = layoutOf(shape).members[JSON_MEMBERS.indexOf(type as never)];
    if (!member || (type === "object" && typeName(json) !== "Object")) throw this.#wrong("JSON", json);
    builder.uint16(shape.tag as number, member.which);
    const entries = () => entriesOf(json as object).map(([name, value]) => ({ name, value }));
    this.#field(builder, member, type === "object" ? entries() : json);
  }

  #at<Result>(key: string | number, work: () => Result): Result {
    this.#path.push(key);
    const result = work();
    this.#path.pop();
    return result;
  }

  #wrong(wanted: string, json: unknown): TypeError {
    let found = typeof json === "string" ? JSON.stringify(json.slice(0, 40)) : "";
    if (typeof json === "object" && json !== null) {
      const name = typeName(json);
      found = name === "Array" || name === "Object" ? `an ${name.toLowerCase()}` : `an instance of ${name}`;
    }
    return this.#fault(`expected ${wanted}, but found ${found || String(json)}.`);
  }

  #fault(text: string): TypeError {
    const path = this.#path.map((key) => (typeof key === "number" ? `[${key}]` : `.${key}`)).join("");
    return new TypeError(`In the JSON, at $${path}: ${text}`);
  }
}

function own(json: JsonObject, key: string): unknown {
  return Object.hasOwn(json, key) ? json[key] : undefined;
}

/** The properties that a field takes up in the object around it. */
function propertiesOf({ inner, flatten, property }: JsonField): string[] {
  return inner ? Array.from(inner.properties.keys(), (each) => flatten + each) : [property];
}

function isGiven(field: JsonField, prefix: string, json: JsonObject): boolean {
  if (!field.inner) return own(json, prefix + field.property) !== undefined;
  return propertiesOf(field).some((each) => own(json, prefix + each) !== undefined);
}
