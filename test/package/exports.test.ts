import ts from "typescript";
import { expect, test } from "vitest";

const ENTRIES = {
  "capnp-jsrpc": "src/index.ts",
  "capnp-jsrpc/client": "src/client.ts",
  "capnp-jsrpc/node": "src/node.ts",
  "capnp-jsrpc/wrangler": "src/wrangler.ts",
  "capnp-jsrpc/otel": "src/otel.ts",
  "capnp-jsrpc/workers": "src/workers.ts",
  "capnp-jsrpc/gateway": "src/gateway.ts",
  "capnp-jsrpc/capnp": "src/capnp.ts",
  "capnp-jsrpc/codegen": "src/codegen.ts",
  "capnp-jsrpc/conformance": "src/conformance.ts",
};

const program = ts.createProgram(Object.values(ENTRIES), { module: ts.ModuleKind.NodeNext, noLib: true, types: [] });
const checker = program.getTypeChecker();

function exportsOf(file) {
  return checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file))).map((exported) => {
    const symbol = exported.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported;
    const typeOnly =
      !(symbol.flags & ts.SymbolFlags.Value) || exported.declarations.some(ts.isTypeOnlyExportDeclaration);
    return {
      name: `${typeOnly ? "type " : ""}${exported.name}`,
      documented: symbol.getDocumentationComment(checker).length > 0,
    };
  });
}

// Each line of the snapshot is a promise: add to it with care, and never take from it.
test("the exports are those that were promised", async () => {
  const listing = Object.entries(ENTRIES).flatMap(([entry, file]) =>
    exportsOf(file)
      .map(({ name }) => `${entry}: ${name}\n`)
      .sort(),
  );
  await expect(listing.join("")).toMatchFileSnapshot("exports.txt");
});

test.each(Object.entries(ENTRIES))("every export of %s has a doc comment", (_, file) => {
  expect(
    exportsOf(file)
      .filter(({ documented }) => !documented)
      .map(({ name }) => name),
  ).toEqual([]);
});
