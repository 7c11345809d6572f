import v8 from "node:v8";
import fc from "fast-check";
import { Deserializer } from "../../src/clone/deserializer.js";
import { keyCache } from "../../src/clone/keys.js";
import { Serializer } from "../../src/clone/serializer.js";
import { DEFAULT_CLONE_LIMITS } from "../../src/options/value-limits.js";

export const write = (value, limits = {}, host = undefined) =>
  Serializer.serialize(value, { ...DEFAULT_CLONE_LIMITS, ...limits }, host, {}, { keyCache });
export const read = (bytes, limits = {}, host = undefined) =>
  Deserializer.deserialize(bytes, { ...DEFAULT_CLONE_LIMITS, ...limits }, host, { keyCache });
export const clone = (value) => read(write(value));

export const hex = (bytes) => Buffer.from(bytes).toString("hex");
export const unhex = (text) => Buffer.from(text.replaceAll(" ", ""), "hex");

export function v8Write(value) {
  const serializer = new v8.Serializer();
  serializer.writeHeader();
  serializer.writeValue(value);
  return serializer.releaseBuffer();
}

export function v8Read(bytes) {
  const deserializer = new v8.Deserializer(bytes);
  deserializer.readHeader();
  return deserializer.readValue();
}

/** A plain tree that is equal for two values only if their types, key order, holes and sharing all are. */
export function structure(value, ids = new Map()) {
  if (typeof value !== "object" || value === null) return value;
  if (ids.has(value)) return ["reference", ids.get(value)];
  ids.set(value, ids.size);
  const inner = (part) => structure(part, ids);
  const type = Object.getPrototypeOf(value).constructor.name;
  if (ArrayBuffer.isView(value)) return [type, inner(value.buffer), value.byteOffset, value.byteLength];
  if (value instanceof ArrayBuffer) return [type, hex(value), value.resizable, value.maxByteLength];
  if (value instanceof Map) return [type, [...value].map((entry) => entry.map(inner))];
  if (value instanceof Set) return [type, [...value].map(inner)];
  if (value instanceof RegExp) return [type, value.source, value.flags];
  if (value instanceof Error) return [type, value.message, value.stack, "cause" in value && inner(value.cause)];
  if (type !== "Array" && type !== "Object") return [type, value.valueOf()];
  return [type, Array.isArray(value) && value.length, Object.entries(value).map(([key, part]) => [key, inner(part)])];
}

const unitsUpTo = (max) =>
  fc.array(fc.nat(max), { maxLength: 150, size: "max" }).map((units) => String.fromCharCode(...units));
const text = fc.oneof(fc.string(), unitsUpTo(0x7f), unitsUpTo(0xff), unitsUpTo(0xffff));
const key = fc.oneof(fc.constantFrom("a", "id", "__proto__", "toString", "", "é", "0", "7", "1000", "-1"), text);
const viewTypes = [Int8Array, Uint8Array, Uint8ClampedArray, Int16Array, Uint16Array, Int32Array, Uint32Array];
const buffer = fc.uint8Array({ minLength: 16, maxLength: 40 }).map((bytes) => bytes.buffer);
const primitive = fc.oneof(
  fc.constantFrom(undefined, null, true, false, -0, Number.NaN, 2 ** 31, -(2 ** 31)),
  fc.integer(),
  fc.double(),
  fc.bigInt(),
  text,
);

const withProperties = (target, entries) => {
  for (const [name, value] of entries) {
    Object.defineProperty(target, name, { value, enumerable: true, writable: true, configurable: true });
  }
  return target;
};

const { tree } = fc.letrec((tie) => {
  const some = (item) => fc.array(item, { maxLength: 5 });
  const entries = some(fc.tuple(key, tie("tree")));
  return {
    tree: fc.oneof(
      { maxDepth: 4 },
      primitive,
      primitive.map(Object),
      fc.date(),
      fc.constantFrom(/a\/b/, /[é😀]/dgimsuy, /\p{L}/v),
      buffer,
      fc
        .tuple(
          fc.constantFrom(...viewTypes, Float32Array, Float64Array, BigInt64Array, BigUint64Array, DataView),
          buffer,
        )
        .map(([View, bytes]) => new View(bytes, 8, 1)),
      some(tie("tree")),
      fc.sparseArray(tie("tree"), { maxLength: 100, maxNumElements: 4 }),
      fc.tuple(some(tie("tree")), entries).map(([array, extra]) =>
        withProperties(
          [...array],
          extra.filter(([name]) => name !== "length"),
        ),
      ),
      entries.map((list) => withProperties({}, list)),
      some(fc.tuple(tie("tree"), tie("tree"))).map((list) => new Map(list)),
      some(tie("tree")).map((list) => new Set(list)),
      fc
        .tuple(fc.constantFrom(Error, EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError), text)
        .map(([Type, message]) => new Type(message)),
    ),
  };
});

/** Everything that the format carries, with shared references and a cycle. */
export const anyValue = fc.tuple(fc.array(tree, { minLength: 1, maxLength: 12 }), fc.nat(2)).map(([items, shape]) => {
  if (shape === 0) return items[0];
  if (shape === 1) return items;
  const root = { items, again: [...items].reverse() };
  root.again.push(root);
  return root;
});
