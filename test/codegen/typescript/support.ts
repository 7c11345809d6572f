import { mkdirSync, mkdtempSync, readFileSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import ts from "typescript";
import { afterAll } from "vitest";
import { compileSchemas } from "../../../src/codegen/compile.js";
import { generateTypeScript } from "../../../src/codegen/typescript/index.js";

export const repository = fileURLToPath(new URL("../../../", import.meta.url));

const scratch = realpathSync(mkdtempSync(join(tmpdir(), "jsrpc-generated-")));
afterAll(() => rmSync(scratch, { recursive: true, force: true }));

export function fixture(name: string): string {
  return readFileSync(new URL(`fixtures/${name}`, import.meta.url), "utf8");
}

export function writeFiles(folder: string, files: Iterable<[string, string]>): void {
  for (const [name, text] of files) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), text);
  }
}

/** Puts `files` in a new folder, and generates code there for the `requested` schemas: by default, all. */
export function generate(files: Record<string, string>, requested?: string[]) {
  const folder = mkdtempSync(join(scratch, "project-"));
  writeFiles(folder, Object.entries({ "package.json": '{ "type": "module" }', ...files }));
  const schemas = requested ?? Object.keys(files).filter((name) => name.endsWith(".capnp"));
  const { request, root } = compileSchemas(schemas.map((name) => join(folder, name)));
  const outputs = generateTypeScript(request);
  writeFiles(root, outputs);
  const programs = Object.keys(files).filter((name) => name.endsWith(".ts"));
  return {
    folder,
    request,
    outputs,
    sources: [...[...outputs.keys()].map((name) => join(root, name)), ...programs.map((name) => join(folder, name))],
    load: (name: string) => import(join(folder, name)),
  };
}

/** What the strictest tsc says of these files. */
export function typeErrors(sources: string[], types: string[] = []): string[] {
  const program = ts.createProgram(sources, {
    target: ts.ScriptTarget.ES2022,
    module: ts.ModuleKind.NodeNext,
    lib: ["lib.es2024.d.ts", "lib.esnext.disposable.d.ts", "lib.dom.d.ts"],
    types,
    typeRoots: [join(repository, "node_modules/@types")],
    paths: {
      "capnp-jsrpc": [join(repository, "src/index.ts")],
      "capnp-jsrpc/capnp": [join(repository, "src/capnp.ts")],
    },
    strict: true,
    declaration: true,
    erasableSyntaxOnly: true,
    exactOptionalPropertyTypes: true,
    noFallthroughCasesInSwitch: true,
    noImplicitOverride: true,
    noImplicitReturns: true,
    noUncheckedIndexedAccess: true,
    noUnusedLocals: true,
    noUnusedParameters: true,
    verbatimModuleSyntax: true,
  });
  return sources
    .map((path) => program.getSourceFile(path))
    .flatMap((file) => [
      ...program.getSyntacticDiagnostics(file),
      ...program.getSemanticDiagnostics(file),
      ...program.getDeclarationDiagnostics(file),
    ])
    .map(({ file, start = 0, messageText }) => {
      const line = file?.text.split("\n")[file.getLineAndCharacterOfPosition(start).line];
      return `${file?.fileName.slice(scratch.length)}: ${ts.flattenDiagnosticMessageText(messageText, "\n")} in: ${line}`;
    });
}
