import { join } from "node:path";
import { build } from "esbuild";
import { expect, test } from "vitest";
import { fixture, generate, repository } from "../../codegen/typescript/support.js";

const project = generate({ "json.capnp": fixture("json.capnp"), "services.capnp": fixture("services.capnp") });

/** The optional parts of which any code ends up in a bundle of `contents`. */
async function partsIn(contents: string): Promise<string[]> {
  const { metafile, outputFiles } = await build({
    stdin: { contents, resolveDir: project.folder },
    alias: { "capnp-jsrpc": join(repository, "src/index.ts"), "capnp-jsrpc/capnp": join(repository, "src/capnp.ts") },
    bundle: true,
    format: "esm",
    target: "es2022",
    metafile: true,
    write: false,
  });
  const [{ inputs }] = Object.values(metafile.outputs);
  const parts = Object.entries(inputs)
    .filter(([, { bytesInOutput }]) => bytesInOutput > 0)
    .flatMap(([path]) => /wire\/(?:formats\/(?=sequence))?(json|view|formats|sequence|unset)\b/.exec(path)?.[1] ?? []);
  if (/\bfields: \[/.test(outputFiles[0].text)) parts.push("shapes");
  return [...new Set(parts)].sort();
}

const using = (names: string) => `export { ${names} } from "capnp-jsrpc/capnp"; export { Account } from "./json.ts";`;

test.each([
  ['export * from "capnp-jsrpc";', []],
  [using("Connection"), ["shapes", "unset"]],
  [using("encode, decode"), ["formats", "shapes", "unset"]],
  [using("toJson, fromJson"), ["json", "shapes", "unset"]],
  [using("view"), ["formats", "shapes", "unset", "view"]],
  [using("decodeAll"), ["formats", "sequence", "shapes", "unset"]],
])("a bundle holds only the parts that it uses: %s", async (contents, parts) => {
  expect(await partsIn(contents)).toEqual(parts);
});
