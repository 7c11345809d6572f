import { MissingFiles } from "../diagnostics/missing-files.js";
import { interfaceCode } from "./interfaces.js";
import { literal } from "./literals.js";
import {
  type ConstantNode,
  type EnumNode,
  type InterfaceNode,
  type Node,
  type StructNode,
  substitute,
} from "./model.js";
import { type GeneratorOptions, Module, stem } from "./module.js";
import { hasPipeline, pipelineClass } from "./pipelines.js";
import { readRequest } from "./request.js";
import { structCodec } from "./struct-codecs.js";
import { structTypes } from "./struct-types.js";
import { bracket, call, comment, indent, lines, PURE, quote } from "./text.js";
import { typeOf } from "./types.js";

/**
 * Turns a framed, unpacked CodeGeneratorRequest into TypeScript: the text of `<name>.ts` for each requested
 * `<name>.capnp`, by path.
 */
export function generateTypeScript(request: Uint8Array, options: GeneratorOptions = {}): Map<string, string> {
  const files = readRequest(request);
  const outputs = new Map<string, string>();
  const missing = new Map<bigint, string>();
  if (options.lean) for (const file of files) file.nodes.forEach(dropUnused);
  for (const file of files) {
    const module = new Module(file, files, options);
    // Loading an interface touches the codecs of its params and results. All other references wait for a call.
    const nodes = [...file.nodes].sort((a, b) => Number(a.kind === "interface") - Number(b.kind === "interface"));
    const declarations = nodes.map((node) => declare(module, node));
    const path = `${stem(file.name)}.ts`;
    if (outputs.has(path)) throw new Error(`Two schemas would both be written to ${path}. Rename one.`);
    outputs.set(path, module.finish(declarations));
    for (const [id, name] of module.missing) missing.set(id, name);
  }
  if (missing.size > 0) throw new MissingFiles(missing);
  return outputs;
}

/** For lean code. */
export function dropUnused(node: Node): void {
  const used = <Part extends { doc: string }>(parts: readonly Part[]) =>
    parts.filter(({ doc }) => !doc.startsWith("Unused"));
  const { fields, methods } = node as Partial<StructNode & Omit<InterfaceNode, "kind">>;
  Object.assign(node, fields && { fields: () => used(fields()) }, methods && { methods: () => used(methods()) });
}

function declare(module: Module, node: Node): string {
  switch (node.kind) {
    case "struct":
      return lines(
        structTypes(module, node),
        structCodec(module, node),
        hasPipeline(node) && pipelineClass(module, node),
      );
    case "enum":
      return enumCode(module, node);
    case "interface":
      return interfaceCode(module, node);
    case "constant":
      return constantCode(module, node);
  }
}

function enumCode(module: Module, node: EnumNode): string {
  const name = module.name(node);
  const names = node.enumerants.map((enumerant) => quote(enumerant.name));
  const variants = node.enumerants.map(({ doc }, index) => lines(comment(doc), `| ${names[index]}`));
  const isRenamed = node.enumerants.some(({ json }) => json.name !== undefined);
  const jsonNames = node.enumerants.map(({ name, json }) => quote(json.name ?? name));
  const lists = [names, ...(isRenamed ? [jsonNames] : [])].map((list) => bracket("[", list, "]"));
  return lines(
    comment(node.doc),
    `${module.export(node)}type ${name} =`,
    indent(lines(...variants, "| number;")),
    `${module.export(node)}const ${name} = ${PURE} ${call("$.enumOf", ...lists)};`,
  );
}

function constantCode(module: Module, node: ConstantNode): string {
  const type = substitute(node.type(), node.parameters, []);
  const head = `${module.export(node)}const ${module.name(node)}: ${typeOf(module, type, "value")}`;
  return lines(comment(node.doc), `${head} = ${literal(module, type, node.value)};`);
}
