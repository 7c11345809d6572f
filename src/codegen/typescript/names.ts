import type { Field, StructNode } from "./model.js";

function words(text: string): string[] {
  return text.trim().split(/\s+/);
}

/** What a module cannot declare, or would hide from the generated code or from a bundler's helpers. */
export const RESERVED_IN_MODULE: ReadonlySet<string> = new Set(
  words(`
    arguments await break case catch class const continue debugger default delete do else enum eval export extends
    false finally for function if implements import in instanceof interface let new null package private protected
    public return static super switch this throw true try typeof undefined var void while with yield
    exports globalThis module require Infinity NaN Object Promise Symbol Uint8Array Init Pipeline Server View
    Int8Array Int16Array Int32Array BigInt64Array Uint16Array Uint32Array BigUint64Array Float32Array Float64Array
  `),
);

/** What a generic parameter, which names both a type and an argument, cannot be called besides. */
export const RESERVED_FOR_PARAMETERS: ReadonlySet<string> = new Set(
  words(`
    any bigint boolean infer keyof never number object out readonly string symbol unique unknown
    b capability methods options params path r server source v
  `),
);

/** Every object has these, so a field or a server's method that was left out would seem to be there. */
const INHERITED = words(
  "constructor hasOwnProperty isPrototypeOf propertyIsEnumerable toLocaleString toString valueOf",
);
const RESERVED_FOR_METHODS = [...INHERITED, "dup", "then", "toJSON"];

/** Adds underscores to `name` until it is free. */
export function freeName(name: string, isTaken: (name: string) => boolean): string {
  return isTaken(name) ? freeName(`${name}_`, isTaken) : name;
}

export function fieldName(owner: StructNode, { name }: Field): string {
  const hidesTag = name === "which" && owner.fields().some((field) => field.discriminant !== undefined);
  if (!hidesTag && !INHERITED.includes(name)) return name;
  return freeName(name, (candidate) => owner.fields().some((field) => field.name === candidate));
}

export function methodName(name: string): string {
  return RESERVED_FOR_METHODS.includes(name) ? `${name}_` : name;
}
