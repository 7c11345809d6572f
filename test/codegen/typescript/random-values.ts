import {
  type Field,
  isGroup,
  SCALAR_BITS,
  type StructNode,
  type StructType,
  substitute,
  type Type,
} from "../../../src/codegen/typescript/model.js";
import { fieldName } from "../../../src/codegen/typescript/names.js";
import { readRequest } from "../../../src/codegen/typescript/request.js";

export type Struct = Record<string, unknown>;

const TEXTS = ["", "a", "fifteen letters", "sixteen letters!", "naïve 日本 🎉", '"\\\n\t', "x".repeat(300)];
const FLOATS = [0, 1.5, -2.25, 1e30, 1e-30, Math.PI, Infinity, -Infinity, Number.NaN];

/** The structs of a request that have a codec without arguments. `prepare` sees every node first. */
export function plainStructs(request: Uint8Array, prepare = (_node) => {}): StructNode[] {
  const nodes = readRequest(request).flatMap((file) => file.nodes);
  nodes.forEach(prepare);
  return nodes.filter((node) => node.kind === "struct").filter((node) => !node.isGroup && node.parameters.length === 0);
}

/** The fields of a struct with its arguments put in, each with the `key` that it has in a value. */
export function fieldsOf({ node, arguments: bound }: StructType): (Field & { key: string })[] {
  return node
    .fields()
    .map((field) => ({ ...field, key: fieldName(node, field), type: substitute(field.type, node.parameters, bound) }));
}

/** Neither the text format nor capnp-es can carry these without a connection or a schema. */
function isOpaque(type: Type): boolean {
  return type.kind === "list" ? isOpaque(type.element) : ["anyPointer", "capability", "interface"].includes(type.kind);
}

/** A random Init. Some fields are left out. */
export function randomValue(type: Type, random: () => number, depth = 4): unknown {
  const below = (limit: number) => Math.floor(random() * limit);
  const pick = <Item>(items: readonly Item[]) => items[below(items.length)];
  switch (type.kind) {
    case "void":
      return null;
    case "bool":
      return random() < 0.5;
    case "float32":
      return Math.fround(pick(FLOATS));
    case "float64":
      return pick(FLOATS);
    case "text":
      return pick(TEXTS);
    case "data":
      return Uint8Array.from({ length: pick([0, 1, 8, 13, 300]) }, () => below(256));
    case "enum":
      return pick(type.node.enumerants)?.name;
    case "list":
      return Array.from({ length: depth > 0 ? pick([0, 1, 2, depth > 2 ? 9 : 3]) : 0 }, () =>
        randomValue(type.element, random, depth - 1),
      );
    case "struct": {
      const value: Struct = {};
      if (depth <= 0 && !isGroup(type)) return value;
      const fields = fieldsOf(type).filter((field) => !isOpaque(field.type));
      const member = pick(fields.filter((field) => field.discriminant !== undefined));
      if (member) value.which = member.key;
      for (const field of fields) {
        if (field !== member && (field.discriminant !== undefined || random() < 0.2)) continue;
        value[field.key] = randomValue(field.type, random, isGroup(field.type) ? depth : depth - 1);
      }
      return value;
    }
    default: {
      const bits = SCALAR_BITS[type.kind as keyof typeof SCALAR_BITS];
      const top = 1n << BigInt(bits - 1);
      const raw = pick([0n, -1n, top, top - 1n, (BigInt(below(2 ** 32)) << 32n) | BigInt(below(2 ** 32))]);
      const value = type.kind.startsWith("u") ? BigInt.asUintN(bits, raw) : BigInt.asIntN(bits, raw);
      return bits === 64 ? value : Number(value);
    }
  }
}
