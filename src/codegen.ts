import { compileSchemas } from "./codegen/compile.js";
import { emitSchemas, type GeneratedFile, type OutputOptions } from "./codegen/output.js";

export { type Diagnostic, SchemaError } from "./codegen/diagnostics/diagnostics.js";
export type { GeneratedFile };

/** Options of {@link compile}. */
export interface CompileOptions {
  /** Folders in which to look first for imports that start with "/". */
  readonly importPaths?: readonly string[];
}

/** Options of {@link codegen}. */
export interface CodegenOptions extends CompileOptions, OutputOptions {
  /** The folder for the generated files. By default each is put beside its schema. */
  readonly out?: string;
}

/**
 * Writes `<name>.ts` for each `<name>.capnp`, as `jsrpc codegen` does. A run that fails writes nothing.
 * @throws {SchemaError} with every error in the schemas.
 */
export async function codegen(files: readonly string[], options: CodegenOptions = {}): Promise<GeneratedFile[]> {
  checkArguments(files, options, ["out", "importPaths", "target", "check"]);
  return emitSchemas(files, options);
}

/**
 * Compiles schemas to the framed, unpacked CodeGeneratorRequest that Cap'n Proto plugins read.
 * @throws {SchemaError} with every error in the schemas.
 */
export function compile(files: readonly string[], options: CompileOptions = {}): Uint8Array {
  checkArguments(files, options, ["importPaths"]);
  return compileSchemas(files, { ...options, capnpNames: true }).request;
}

function checkArguments(files: readonly string[], options: CodegenOptions, known: readonly string[]): void {
  if (typeof options !== "object" || options === null) throw new TypeError("options must be an object");
  const { importPaths = [], target = "ts" } = options;
  for (const [name, paths] of Object.entries({ files, importPaths })) {
    if (!Array.isArray(paths) || paths.some((path) => typeof path !== "string")) {
      throw new TypeError(`${name} must be an array of paths`);
    }
  }
  if (files.length === 0) throw new TypeError("files is empty; name at least one schema");
  const unknown = Object.keys(options).find((name) => !known.includes(name));
  if (unknown) throw new TypeError(`Unknown option "${unknown}"; the options are ${known.join(", ")}`);
  if (target !== "ts" && target !== "capnp-es")
    throw new TypeError(`Unknown target "${target}"; choose ts or capnp-es`);
}
