import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import { typeErrors } from "../support/type-errors.js";

/** The library is checked too: a type that the environment lacks would silently be `any`. */
function errorsWith(environment, ...files) {
  const settings = { strict: true, skipLibCheck: true, target: "es2022", module: "nodenext", ...environment };
  const paths = files.map((file) => fileURLToPath(new URL(file, import.meta.url)));
  return typeErrors(paths, settings, { deep: true });
}

test("stub types are exact in a project with Node's types alone, where Node's streams and Buffers can be passed", () => {
  expect(errorsWith({ lib: ["es2022"], types: ["node"] }, "exact.ts", "node.ts")).toBe("");
});

test("stub types are exact in a project with the DOM's types alone", () => {
  expect(errorsWith({ lib: ["es2022", "dom"], types: [] }, "exact.ts")).toBe("");
});

test("registered classes, R2's objects, iterables, bindings and the controls keep their types", () => {
  expect(errorsWith({ lib: ["es2024", "dom"], types: ["node"] }, "values.ts", "controls.ts", "promises.ts")).toBe("");
});
