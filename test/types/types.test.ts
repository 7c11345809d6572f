import { fileURLToPath } from "node:url";
import ts from "typescript";
import { expect, test } from "vitest";

function errorsWith(environment, file = "exact.ts") {
  const settings = { strict: true, noEmit: true, skipLibCheck: true, target: "es2022", module: "nodenext" };
  const root = fileURLToPath(new URL("../..", import.meta.url));
  const { options, errors } = ts.convertCompilerOptionsFromJson({ ...settings, ...environment }, root);
  const program = ts.createProgram([`${root}test/types/${file}`], options);
  return ts.formatDiagnostics([...errors, ...ts.getPreEmitDiagnostics(program)], ts.createCompilerHost(options));
}

test("stub types are exact in a project with Node's types alone", () => {
  expect(errorsWith({ lib: ["es2022"], types: ["node"] })).toBe("");
});

test("stub types are exact in a project with the DOM's types alone", () => {
  expect(errorsWith({ lib: ["es2022", "dom"], types: [] })).toBe("");
});

test("Node's streams and Buffers can be passed, and are typed as what arrives", () => {
  expect(errorsWith({ lib: ["es2022"], types: ["node"] }, "node.ts")).toBe("");
});

test("registered classes and R2's objects keep their types", () => {
  expect(errorsWith({ lib: ["es2024", "dom"], types: ["node"] }, "values.ts")).toBe("");
});
