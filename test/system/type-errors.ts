import { basename, join } from "node:path";
import ts from "typescript";
import { repository } from "../codegen/typescript/support.js";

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
      return `${basename(file?.fileName ?? "")}: ${ts.flattenDiagnosticMessageText(messageText, "\n")} in: ${line}`;
    });
}
