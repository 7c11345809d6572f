import { readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { Message } from "capnp-es";
import { expect, test } from "vitest";
import { codegen, compile, SchemaError } from "../../src/codegen.js";
import { ID, project } from "./support.js";

test("codegen writes the files and says which were stale", async () => {
  const folder = project({ "a.capnp": `${ID}struct A {}` });
  const run = (check = false) => codegen([join(folder, "a.capnp")], { out: join(folder, "g"), check });
  expect(await run(true)).toMatchObject([{ stale: true }]);
  const files = await run();
  const path = join(folder, "g/a.ts");
  expect(files).toEqual([{ path, text: readFileSync(path, "utf8"), stale: true }]);
  expect(await run(true)).toMatchObject([{ stale: false }]);
});

test("errors arrive as data on a SchemaError", async () => {
  const file = join(project({ "a.capnp": `${ID}const a :Nope = 1;` }), "a.capnp");
  const error = await codegen([file]).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(SchemaError);
  expect(error.diagnostics).toEqual([
    { file, line: 2, column: 10, message: "'Nope' is not defined", excerpt: "const a :Nope = 1;\n         ^^^^" },
  ]);
});

test("wrong arguments are named", async () => {
  expect(() => compile("a.capnp" as never)).toThrow("files must be an array of paths");
  expect(() => compile([])).toThrow("name at least one schema");
  expect(() => compile(["a"], { importPaths: ["/no/such/folder"] })).toThrow(
    "folder of the import path does not exist",
  );
  await expect(codegen(["a"], { outDir: "" } as never)).rejects.toThrow('"outDir"; the options are out, importPaths');
  await expect(codegen(["a"], { target: "go" as never })).rejects.toThrow("choose ts or capnp-es");
});

test("a folder in place of the options is refused, not ignored", async () => {
  for (const options of ["generated", true, null]) {
    await expect(codegen(["a"], options as never)).rejects.toThrow("options must be an object");
  }
});

test("a pattern that no shell expanded, and a file in the way of the output, are named as such", async () => {
  const folder = project({ "a.capnp": `${ID}struct A {}`, "a.ts": "" });
  await expect(codegen([join(folder, "*.capnp")])).rejects.toThrow("patterns are not expanded");
  for (const out of ["a.ts", "a.ts/below"]) {
    await expect(codegen([join(folder, "a.capnp")], { out: join(folder, out) })).rejects.toThrow("must be a folder");
  }
});

test("the capnp-es target gives working classes, and a comment cannot become code in them", async () => {
  const folder = project({
    "a.capnp": `${ID}struct Person {
      # */ throw new Error("escaped"); /*
      name @0 :Text = "\`*/"; # */ static { throw new Error("escaped"); } /*
      age @1 :UInt8 = 7;
    }`,
  });
  symlinkSync(fileURLToPath(new URL("../../node_modules", import.meta.url)), join(folder, "node_modules"));
  const [{ path }] = await codegen([join(folder, "a.capnp")], { target: "capnp-es" });
  const { Person } = await import(pathToFileURL(path).href);
  const { name, age } = new Message().initRoot(Person) as unknown as Record<string, unknown>;
  expect([name, age]).toEqual(["`*/", 7]);
  expect(await codegen([join(folder, "a.capnp")])).toMatchObject([{ stale: true }]);
});

test("the capnp-es target never imports a module that capnp-es lacks", async () => {
  const folder = project({
    "annotated.capnp": `${ID}struct A { b @0 :A $import "/capnp/compat/json.capnp".flatten(); }`,
    "streaming.capnp": `${ID}interface Sink { write @0 () -> stream; }`,
  });
  const run = (name: string) => codegen([join(folder, name)], { target: "capnp-es" });
  expect((await run("annotated.capnp"))[0].text.match(/^import .*/gm)).toEqual(['import * as $ from "capnp-es";']);
  await expect(run("streaming.capnp")).rejects.toThrow("no class for StreamResult of /capnp/stream.capnp");
});

const LIBRARY = {
  "app/a.capnp": `${ID}using B = import "/lib/b.capnp";
    struct Item { other @0 :B.Item; others @1 :List(B.Item); far @2 :B.Far; size @3 :import "/e.capnp".Size = large; }`,
  "include/lib/b.capnp": `@0xf00dfeedf00dfee1; using Far = import "c.capnp".Item;
    struct Item { n @0 :UInt8; } struct Unused { d @0 :import "/d.capnp".D; }`,
  "include/lib/c.capnp": "@0xf00dfeedf00dfee2; struct Item { text @0 :Text; }",
  "include/d.capnp": "@0xf00dfeedf00dfee3; struct D {}",
  "include/e.capnp": "@0xf00dfeedf00dfee4; enum Size { small @0; large @1; }",
};
const IMPORTED = ["/d.capnp", "/e.capnp", "/lib/b.capnp", "/lib/c.capnp"];

test.each(["ts", "capnp-es"] as const)(
  "the %s target names every missing import at once, as it is to be given",
  async (target) => {
    const folder = project(LIBRARY);
    const run = (...more: string[]) =>
      codegen([join(folder, "app/a.capnp"), ...more], { target, importPaths: [join(folder, "include")] });
    await expect(run()).rejects.toThrow(`Generate ${IMPORTED.join(" ")} in the same run.`);
    expect(await run(...IMPORTED)).toHaveLength(5);
  },
);

test("capnp-es classes find absolute imports, aliases, and names that several files declare", async () => {
  const folder = project(LIBRARY);
  symlinkSync(fileURLToPath(new URL("../../node_modules", import.meta.url)), join(folder, "node_modules"));
  const options = { target: "capnp-es", importPaths: [join(folder, "include")], out: join(folder, "gen") } as const;
  const [{ path }] = await codegen([join(folder, "app/a.capnp"), ...IMPORTED], options);
  const item = new Message().initRoot((await import(pathToFileURL(path).href)).Item);
  item._initOther().n = 3;
  item._initOthers(1).get(0).n = 4;
  item._initFar().text = "far";
  expect([item.other.n, item.others.get(0).n, item.far.text, item.size]).toEqual([3, 4, "far", 1]);
});
