import { readdirSync, readFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import ts from "typescript";
import { expect, test } from "vitest";

/** From the top down. The entry points at the root of src/ stand above all. */
const LAYERS = [
  ["cli"],
  ["conformance", "codegen"],
  ["node"],
  ["service"],
  ["stubs"],
  ["jsvalue"],
  ["externals"],
  ["rpc"],
  ["transport"],
  ["generated"],
  ["capability"],
  ["wire", "clone", "gates"],
  ["platform"],
];
const NODE_ONLY = ["cli", "conformance", "codegen", "node"];

const folderOf = (file) => (file.includes("/") ? file.split("/")[0] : "");
const depthOf = (file) => LAYERS.findIndex((folders) => folders.includes(folderOf(file)));

const files = readdirSync("src", { recursive: true }).filter((file) => file.endsWith(".ts"));
const imports = files.flatMap((from) => {
  const source = ts.createSourceFile(from, readFileSync(join("src", from), "utf8"), ts.ScriptTarget.Latest);
  return source.statements
    .filter((statement) => statement.moduleSpecifier)
    .map(({ moduleSpecifier: { text }, importClause, isTypeOnly }) => ({
      from,
      to: text.startsWith(".") ? relative(".", join(dirname(from), text)).replace(/\.js$/, ".ts") : undefined,
      specifier: text,
      typeOnly: Boolean(isTypeOnly || importClause?.isTypeOnly),
    }));
});

test("every folder of src/ has a layer", () => {
  expect([...new Set(files.map(folderOf))].sort()).toEqual(["", ...LAYERS.flat()].sort());
});

test("imports point down the layers", () => {
  // Tools may use the portable entry as a user would.
  const allowed = ({ from, to }) =>
    folderOf(from) === folderOf(to) ||
    depthOf(to) > depthOf(from) ||
    (!folderOf(to) && NODE_ONLY.includes(folderOf(from)));
  expect(imports.filter((edge) => edge.to && !allowed(edge))).toEqual([]);
});

test("no module imports itself, however indirectly", () => {
  const done = new Set();
  const visit = (file, trail) => {
    expect(trail, "a cycle").not.toContain(file);
    if (done.has(file)) return;
    for (const { from, to, typeOnly } of imports) if (from === file && to && !typeOnly) visit(to, [...trail, file]);
    done.add(file);
  };
  for (const file of files) visit(file, []);
});

test("the portable layers import no package and nothing of Node's", () => {
  expect(imports.filter(({ from, to, typeOnly }) => !to && !typeOnly && !NODE_ONLY.includes(folderOf(from)))).toEqual(
    [],
  );
});
