import { canBeCapability, type Field, isGroup, type Parameter, type StructNode, type StructType } from "./model.js";
import type { Module } from "./module.js";
import { fieldName } from "./names.js";
import { block, bracket, call, generic, lines, paragraphs } from "./text.js";
import { codecArguments, codecParameters, instance, typeArguments, typeParameters } from "./types.js";

/** Keyed by the nodes of one run. Without it, a long chain of structs would take quadratic time. */
const known = new WeakMap<StructNode, boolean>();

/** Whether a path of pointers leads to a capability. None leads through a list, or safely through a union. */
export function hasPipeline(node: StructNode): boolean {
  const reached = new Set([node]);
  for (const next of reached) {
    if (known.get(next) === false) continue;
    for (const { type, discriminant } of next.fields()) {
      if (discriminant !== undefined) continue;
      if (type.kind === "struct") reached.add(type.node);
      if (canBeCapability(type) || (type.kind === "struct" && known.get(type.node))) {
        known.set(node, true);
        return true;
      }
    }
  }
  for (const each of reached) known.set(each, false);
  return false;
}

export function pipelineType(module: Module, type: StructType): string {
  return generic(module.name(type.node, "$Pipeline"), typeArguments(module, type.arguments));
}

/** An expression for the `PipelineOf` a method's results. */
export function pipelineOf(module: Module, type: StructType): string {
  const name = module.name(type.node, "$Pipeline");
  if (type.arguments.length === 0) return `${name}.of`;
  return `(source, path) => ${call(`new ${name}`, "source", "path", ...codecArguments(module, type.arguments))}`;
}

/** Statements that fetch those of an instance's codecs that the code after them uses. */
export function fetchCodecs(module: Module, parameters: readonly Parameter[], declare: (name: string) => string) {
  return parameters
    .map((parameter) => module.parameter(parameter))
    .map((name, index) => declare(name) === name && `const ${name} = this.$codec<${name}, ${name}$Init>(${index});`);
}

/** The constructor of a generic class, which keeps the codecs. */
export function keepCodecs(module: Module, parameters: readonly Parameter[], inherited: Record<string, string>) {
  const first = Object.entries(inherited).map(([name, type]) => `${name}: ${type}`);
  return block(
    bracket("constructor(", [...first, ...codecParameters(module, parameters)], ")"),
    lines(
      `${call("super", ...Object.keys(inherited))};`,
      `this.$codecs = [${codecArguments(module, parameters).join(", ")}];`,
    ),
  );
}

/** The class whose getters lead to the capabilities in a struct that has not arrived yet. */
export function pipelineClass(module: Module, node: StructNode): string {
  const name = module.name(node, "$Pipeline");
  const fields = node
    .fields()
    .filter(({ discriminant }) => discriminant === undefined)
    .filter(({ type }) => canBeCapability(type) || (type.kind === "struct" && hasPipeline(type.node)));
  const members = fields.map((field) => {
    const [[type, create], declare] = module.track(() => pipelined(module, field));
    const property = fieldName(node, field);
    const body = lines(...fetchCodecs(module, node.parameters, declare), `return (this.#${property} ??= ${create});`);
    return lines(`#${property}: ${type} | undefined;`, block(`get ${property}(): ${type}`, body));
  });
  const creator =
    node.parameters.length > 0
      ? keepCodecs(module, node.parameters, { source: "$.PipelineSource", path: "readonly number[]" })
      : `static readonly of: $.PipelineOf<${name}> = (source, path) =>\n  new ${name}(source, path);`;
  const head = `export class ${name}${typeParameters(module, node.parameters)} extends $.StructPipeline`;
  return block(head, paragraphs([creator, ...members]));
}

/** The type of a field in a pipeline, and an expression that makes it. */
function pipelined(module: Module, { type, offset }: Field): [string, string] {
  const capability = `this.$capability(${offset})`;
  switch (type.kind) {
    case "struct": {
      const path = isGroup(type) ? "this.$path" : `this.$pathTo(${offset})`;
      const create = `new ${module.name(type.node, "$Pipeline")}`;
      return [
        pipelineType(module, type),
        call(create, "this.$source", path, ...codecArguments(module, type.arguments)),
      ];
    }
    case "interface": {
      const create = `new ${module.name(type.node)}`;
      return [instance(module, type), call(create, capability, ...codecArguments(module, type.arguments))];
    }
    case "parameter":
      return [
        `$.ClientFor<${module.parameter(type)}>`,
        call("$.clientFor", ...codecArguments(module, [type]), capability),
      ];
    default:
      return ["$.Client", `new $.Client(${capability})`];
  }
}
