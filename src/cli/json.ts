import { isAnyArrayBuffer, isBoxedPrimitive } from "node:util/types";
import { serialize } from "@ungap/structured-clone";
import { referenceOf } from "../jsrpc/stubs/reference.js";

/**
 * One line of JSON. What JSON can hold stays as it is, and anything else becomes `{ $type, value }` in its place.
 * A value that contains itself is no tree, so it is given whole as the records of @ungap/structured-clone.
 */
export async function toJson(root: unknown): Promise<string> {
  const copies = new Map<unknown, object>();
  const ancestors = new Set<unknown>();
  const blobs: [Blob, { bytes?: unknown }][] = [];
  let hasCycle = false;

  const copy = (value: unknown): unknown => {
    if (isJsonPrimitive(value)) return value;
    hasCycle ||= ancestors.has(value);
    const known = copies.get(value);
    if (known) return known;
    const shape = shapeOf(value);
    // Without a prototype, "__proto__" is a key like any other.
    const result = Array.isArray(shape) ? [] : Object.create(null);
    copies.set(value, result);
    ancestors.add(value);
    for (const [key, inner] of Object.entries(shape)) result[key] = copy(inner);
    ancestors.delete(value);
    if (value instanceof Blob) blobs.push([value, result.value]);
    return result;
  };

  const tree = copy(root);
  for (const [blob, content] of blobs) content.bytes = contentOf(await blob.arrayBuffer());
  return JSON.stringify(hasCycle ? tagged("StructuredClone", serialize(tree)) : tree);
}

function isJsonPrimitive(value: unknown): boolean {
  if (typeof value === "number") return Number.isFinite(value) && !Object.is(value, -0);
  return value === null || typeof value === "string" || typeof value === "boolean";
}

function tagged($type: string, value?: unknown): object {
  return value === undefined ? { $type } : { $type, value };
}

/** The array or plain object that stands for a value. Its members are not yet converted. */
function shapeOf(value: unknown): object {
  if (value === undefined) return tagged("undefined");
  if (referenceOf(value)) return tagged("RpcStub");
  if (typeof value !== "object" || value === null)
    return tagged(typeof value, Object.is(value, -0) ? "-0" : `${value}`);
  if (Array.isArray(value)) {
    const keys = Object.keys(value);
    const isDense = keys.length === value.length && keys.every((key, index) => key === String(index));
    return isDense ? value : tagged("Array", { ...value, length: value.length });
  }
  if (value instanceof Error) {
    const names = ["name", "message", ...Object.getOwnPropertyNames(value)].filter((name) => name !== "stack");
    return tagged("Error", Object.fromEntries(names.map((name) => [name, Reflect.get(value, name)])));
  }
  const type = Object.prototype.toString.call(value).slice(8, -1);
  return type === "Object" ? value : tagged(type, contentOf(value));
}

function contentOf(value: object): unknown {
  if (value instanceof Map || value instanceof Set || value instanceof Headers) return [...value];
  if (value instanceof Date) return Number.isNaN(value.getTime()) ? null : value.toISOString();
  if (value instanceof RegExp) return String(value);
  if (isBoxedPrimitive(value)) return value.valueOf();
  if (isAnyArrayBuffer(value)) return Buffer.from(value).toString("base64");
  if (ArrayBuffer.isView(value))
    return Buffer.from(value.buffer, value.byteOffset, value.byteLength).toString("base64");
  if (value instanceof Blob) return { type: value.type };
  if (value instanceof Request) return { method: value.method, url: value.url, headers: [...value.headers] };
  if (value instanceof Response) return { status: value.status, headers: [...value.headers] };
  return undefined;
}
