import { posix } from "node:path";
import type { Declaration, Parameter, RequestedFile } from "./model.js";
import { freeName, RESERVED_FOR_PARAMETERS, RESERVED_IN_MODULE } from "./names.js";
import { bracket, comment, lines, paragraphs, quote } from "./text.js";

/** The path of a schema's output, without the extension. */
export function stem(filename: string): string {
  return posix.normalize(filename.replaceAll("\\", "/")).replace(/\.capnp$/, "");
}

/** A requested file, as far as it bears on where code is imported from. */
export type FilePlace = Pick<RequestedFile, "id" | "name" | "imports">;

/** How the output of `from` imports that of `file`. If that has no known place, the file is added to `missing`. */
export function specifierOf(
  file: Declaration["file"],
  from: FilePlace,
  run: readonly FilePlace[],
  missing: Map<bigint, string>,
): string {
  const generated = run.find(({ id }) => id === file.id);
  const spelling = from.imports.get(file.id) ?? `/${file.name}`;
  if (!generated && spelling.startsWith("/")) missing.set(file.id, spelling);
  const path = generated ? posix.relative(posix.dirname(stem(from.name)), stem(generated.name)) : stem(spelling);
  return `${path.startsWith("../") ? "" : "./"}${path}.js`;
}

/** What the generator may be told. */
export interface GeneratorOptions {
  /** The module that the output imports. */
  readonly runtime?: string;
  /**
   * For the library's own schemas. It leaves out what only `view`, `has` and the JSON codec need, and each field or
   * method whose comment starts with "Unused".
   */
  readonly lean?: boolean;
}

/** One output file: the names that it declares and imports. */
export class Module {
  readonly #taken = new Set(RESERVED_IN_MODULE);
  /** For each specifier, the local name of each import. */
  readonly #imports = new Map<string, Map<string, string>>();
  readonly #parameters = new Map<Parameter, string>();
  /** The files whose declarations it needs, but whose code has no known place: their names, by id. */
  readonly missing = new Map<bigint, string>();
  #mentioned = new Set<string>();
  #usesRuntime = false;

  constructor(
    readonly file: RequestedFile,
    readonly run: readonly RequestedFile[],
    readonly options: GeneratorOptions,
  ) {
    const declared = new Set<string>();
    for (const { name, kind } of file.nodes) {
      if (declared.has(name)) {
        throw new Error(`${file.name}: two declarations would both be named ${name}. Rename one.`);
      }
      declared.add(name);
      this.#taken.add(name).add(`${name}$Pipeline`);
      this.#usesRuntime ||= kind !== "constant";
    }
    const parameterNames: string[] = [];
    const nameAll = (parameters: readonly Parameter[]): void => {
      const siblings: string[] = [];
      const isTaken = (name: string) =>
        this.#taken.has(name) || RESERVED_FOR_PARAMETERS.has(name) || siblings.includes(name);
      for (const parameter of parameters) {
        siblings.push(freeName(parameter.name, isTaken));
        this.#parameters.set(parameter, siblings[siblings.length - 1]);
      }
      parameterNames.push(...siblings);
    };
    for (const node of file.nodes) nameAll(node.parameters);
    for (const name of parameterNames) this.#taken.add(name);
  }

  /** How this file refers to a declaration, or to its companion `Name$suffix`. */
  name(node: Declaration, suffix = ""): string {
    const exported = node.name + suffix;
    if (node.file.id === this.file.id) return RESERVED_IN_MODULE.has(exported) ? `${exported}$` : exported;
    const specifier = specifierOf(node.file, this.file, this.run, this.missing);
    const names = this.#imports.get(specifier) ?? new Map<string, string>();
    this.#imports.set(specifier, names);
    let local = names.get(exported);
    if (!local) {
      local = exported;
      for (let count = 2; this.#taken.has(local); count++) {
        local = `${exported}$${count}`;
      }
      this.#taken.add(local);
      names.set(exported, local);
    }
    return local;
  }

  /** The keyword that starts a declaration. One with a reserved name is exported by `finish` instead. */
  export(node: Declaration): string {
    return RESERVED_IN_MODULE.has(node.name) ? "" : "export ";
  }

  /** A member of the runtime. */
  runtime(name: string): string {
    this.#usesRuntime = true;
    return `$.${name}`;
  }

  /** The name of a generic parameter's type, and of its codec. */
  parameter(parameter: Parameter): string {
    // A method's own parameters get a mark, since an inherited method can bring any name along.
    return this.#parameters.get(parameter) ?? `$${parameter.name}`;
  }

  /** Notes that the code being written uses `name`. */
  mention(name: string): string {
    this.#mentioned.add(name);
    return name;
  }

  /** Writes some code. `declare` then marks the names that it did not use, as `noUnusedParameters` wants. */
  track<Code>(write: () => Code): [Code, declare: (name: string) => string] {
    const mentioned = new Set<string>();
    this.#mentioned = mentioned;
    const code = write();
    this.#mentioned = new Set();
    return [code, (name) => (mentioned.has(name) ? name : `_${name}`)];
  }

  /** The whole text, given that of the declarations. */
  finish(declarations: readonly string[]): string {
    const { runtime = "capnp-jsrpc/capnp" } = this.options;
    const imports = [...this.#imports.keys()].sort().map((specifier) => {
      const names = Array.from(this.#imports.get(specifier) ?? [], ([name, local]) =>
        name === local ? name : `${name} as ${local}`,
      );
      return `import ${bracket("{", names.sort(), "}")} from ${quote(specifier)};`;
    });
    const renamed = this.file.nodes.filter((node) => !this.export(node)).map(({ name }) => `${name}$ as ${name}`);
    return `${paragraphs([
      `// Generated by jsrpc codegen from ${quote(posix.basename(this.file.name))}. Do not edit.`,
      comment(this.file.doc),
      lines(this.#usesRuntime && `import * as $ from ${quote(runtime)};`, ...imports),
      ...declarations,
      (renamed.length > 0 || declarations.length === 0) && `export ${bracket("{", renamed, "}")};`,
    ])}\n`;
  }
}
