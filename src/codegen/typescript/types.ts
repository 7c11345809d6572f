import { type InterfaceType, isScalar, type Parameter, type StructType, type Type } from "./model.js";
import type { Module } from "./module.js";
import { call, generic } from "./text.js";

/** What reading gives, or what writing takes. */
export type Side = "value" | "init";

/** The TypeScript type of a list's element, or of a codec. */
export function typeOf(module: Module, type: Type, side: Side): string {
  switch (type.kind) {
    case "void":
      return "null";
    case "bool":
      return "boolean";
    case "int64":
    case "uint64":
      return "bigint";
    case "text":
      return "string";
    case "data":
      return "Uint8Array";
    case "list": {
      const { element } = type;
      const item =
        element.kind === "parameter" ? optional(typeOf(module, element, side)) : typeOf(module, element, side);
      return side === "init" ? `readonly ${arrayOf(item)}` : arrayOf(item);
    }
    case "enum":
      return module.name(type.node);
    case "struct":
      return instance(module, type, side === "init" ? ".Init" : "");
    case "interface":
      return optional(instance(module, type));
    case "capability":
      return optional(module.runtime("Client"));
    case "anyPointer":
      return optional(module.runtime("AnyPointer"));
    case "parameter":
      return side === "init" ? module.mention(`${module.parameter(type)}$Init`) : module.parameter(type);
    default:
      return "number";
  }
}

/** The type of a value as `view` gives it. */
export function viewTypeOf(module: Module, type: Type): string {
  if (type.kind === "struct") return instance(module, type, ".View");
  if (type.kind === "parameter") return generic(module.runtime("ViewOf"), [module.parameter(type)]);
  if (type.kind !== "list") return typeOf(module, type, "value");
  const { kind } = type.element;
  if (!isScalar(kind) || kind === "bool") {
    const item = viewTypeOf(module, type.element);
    return `readonly ${arrayOf(kind === "parameter" ? optional(item) : item)}`;
  }
  return `${/int64/.test(kind) ? "Big" : ""}${kind[0].toUpperCase()}${kind.slice(1)}Array`;
}

function arrayOf(item: string): string {
  return /^readonly | \| undefined$/.test(item) ? `(${item})[]` : `${item}[]`;
}

export function optional(type: string): string {
  return type.endsWith(" | undefined") ? type : `${type} | undefined`;
}

/** A declaration, or a `member` of its namespace, with its type arguments. */
export function instance(module: Module, type: StructType | InterfaceType, member = ""): string {
  return generic(module.name(type.node) + member, typeArguments(module, type.arguments));
}

/** Every generic type takes the value type of each parameter, then the Init type of each. */
export function typeArguments(module: Module, types: readonly Type[]): string[] {
  return (["value", "init"] as const).flatMap((side) => types.map((type) => typeOf(module, type, side)));
}

export function typeParameters(module: Module, parameters: readonly Parameter[], declare = (name: string) => name) {
  const names = parameters.map((parameter) => module.parameter(parameter));
  return generic("", [...names, ...names.map((name) => `${declare(`${name}$Init`)} = ${name}`)]);
}

/** The parameters through which a function takes the codecs of generic parameters. */
export function codecParameters(module: Module, parameters: readonly Parameter[], declare = (name: string) => name) {
  return parameters
    .map((parameter) => module.parameter(parameter))
    .map((name) => `${declare(name)}: $.Codec<${name}, ${name}$Init>`);
}

export function codecArguments(module: Module, types: readonly Type[]): string[] {
  return types.map((type) => codecOf(module, type));
}

/** An expression for the codec of a type. */
export function codecOf(module: Module, type: Type): string {
  switch (type.kind) {
    case "list":
      return call(module.runtime("listOf"), elementCodecOf(module, type.element));
    case "enum":
      return module.name(type.node);
    case "struct":
    case "interface": {
      const codec = module.name(type.node) + (type.kind === "interface" ? ".codec" : "");
      if (type.arguments.length === 0) return codec;
      // Left to infer them, tsc can run out of stack on a type that nests its own arguments.
      return call(generic(codec, typeArguments(module, type.arguments)), ...codecArguments(module, type.arguments));
    }
    case "capability":
      return module.runtime("anyClient");
    case "anyPointer":
      return module.runtime("anyPointer");
    case "parameter":
      return module.mention(module.parameter(type));
    default:
      return module.runtime(`types.${type.kind}`);
  }
}

/** A list of a generic parameter holds pointers, even when the parameter turns out to be a struct. */
export function elementCodecOf(module: Module, type: Type): string {
  const codec = codecOf(module, type);
  return type.kind === "parameter" ? call(module.runtime("nullable"), codec) : codec;
}
