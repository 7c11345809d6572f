import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";

/** Importing it would first scan its 9 MB for the names of its exports. */
export const ts = createRequire(import.meta.url)("typescript");

const root = fileURLToPath(new URL("../..", import.meta.url));

/** The compiler options of tsconfig.json, for a user's program: the package's name stands for its source. */
export const AS_A_USER = {
  ...ts.readConfigFile(`${root}tsconfig.json`, ts.sys.readFile).config.compilerOptions,
  declaration: false,
  declarationMap: false,
  rootDir: "/",
  typeRoots: [`${root}node_modules/@types`],
  paths: { "capnp-jsrpc": [`${root}src/index.ts`], "capnp-jsrpc/*": [`${root}src/*.ts`] },
};

/**
 * What tsc says of `files`: paths, or `[path, text]` for one that is not on disk. What they import is only checked
 * with `deep`, since `npm run typecheck` has checked the library.
 */
export function typeErrors(files, compilerOptions, { deep = false } = {}): string {
  const { options, errors } = ts.convertCompilerOptionsFromJson({ ...compilerOptions, noEmit: true }, root);
  const texts = new Map(files.filter(Array.isArray));
  const host = ts.createCompilerHost(options);
  const { fileExists, readFile } = host;
  host.jsDocParsingMode = ts.JSDocParsingMode.ParseForTypeErrors;
  host.fileExists = (name) => texts.has(name) || fileExists(name);
  host.readFile = (name) => texts.get(name) ?? readFile(name);
  const names = files.map((file) => (Array.isArray(file) ? file[0] : file));
  const program = ts.createProgram(names, options, host);
  const checked = deep ? [undefined] : names.map((name) => program.getSourceFile(name));
  const found = checked.flatMap((file) => [
    ...program.getSyntacticDiagnostics(file),
    ...program.getSemanticDiagnostics(file),
  ]);
  return ts.formatDiagnostics([...errors, ...program.getOptionsDiagnostics(), ...found], host);
}
