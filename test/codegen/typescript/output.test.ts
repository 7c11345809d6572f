import { join } from "node:path";
import { build } from "esbuild";
import { describe, expect, test } from "vitest";
import { decode, encode } from "../../../src/capnp.js";
import { generateTypeScript } from "../../../src/codegen/typescript/index.js";
import { files, HOSTILE } from "./awkward-schemas.js";
import { generate, repository } from "./support.js";

const roundTrip = (codec, value) => decode(codec, encode(codec, value));
const project = generate(files);

test("the output depends on the schemas alone", () => {
  expect(generate(files, Object.keys(files).reverse()).outputs).toEqual(project.outputs);
});

test("comments and defaults stay text", async () => {
  const { Note, motto } = await project.load("text.ts");
  expect([roundTrip(Note, {}).body, motto]).toEqual([HOSTILE, HOSTILE]);
  expect(project.outputs.get("text.ts")).toContain(" * *\\/ throw 1; /* `tick`");
  expect(project.outputs.get("text.ts")).not.toMatch(/\u2028|\*.*throw 2; \\ @internal/);
});

test("a bundle holds only the declarations that it uses", async () => {
  const { outputFiles } = await build({
    stdin: { contents: 'export { Named } from "./services.ts"; import "./values.ts";', resolveDir: project.folder },
    alias: { "capnp-jsrpc/capnp": join(repository, "src/capnp.ts") },
    bundle: true,
    format: "esm",
    target: "es2022",
    write: false,
  });
  const declared = outputFiles[0].text
    .split(/^\/\/ .*(?:services|values)\.ts$/m)
    .slice(1)
    .join("");
  const names = Array.from(declared.matchAll(/^(?:var|function) (\S+)/gm), (match) => match[1]);
  expect(names).toEqual(["Named_name_Params", "Named_name_Results", "Named$$name", "Named"]);
});

test("bytes that are no request are refused", () => {
  for (const bytes of [new Uint8Array(0), new TextEncoder().encode("struct A {}"), project.request.subarray(0, 99)]) {
    expect(() => generateTypeScript(bytes)).toThrow("not a whole CodeGeneratorRequest");
  }
});

describe("names that mean something in JavaScript", () => {
  test("declarations are exported under their own names", async () => {
    const names = await project.load("names.ts");
    expect([names.class, names.default, names.undefined, names.r]).toEqual([1, 2, 3, 4]);
    expect(roundTrip(names.Uint8Array, {})).toEqual({ bytes: Uint8Array.of(120) });
    expect(roundTrip(names.NaN, {})).toEqual({ value: Number.NaN });
    expect(roundTrip(names.Promise, { which: "plain" })).toEqual({ which: "plain" });
    expect(names.AbortSignal.toOrdinal("constructor")).toBe(0);
  });

  test("a field that every object has, or that would hide a union's tag, gains an underscore", async () => {
    const names = await project.load("names.ts");
    const { toString_, constructor_, valueOf_ } = roundTrip(names.Object, { valueOf_: { toString_: "inner" } });
    expect([toString_, constructor_, valueOf_.toString_, valueOf_.then]).toEqual(["", 0, "inner", ""]);
    expect(roundTrip(names.Error, { which_: "member" })).toMatchObject({ which: "which_", which_: "member" });
  });

  test("every method can be called, and none is served by accident", async () => {
    const { Set: Interface } = await project.load("names.ts");
    const methods = ["dup_", "then_", "constructor_", "toString_", "serve", "delete", "delete_"];
    using full = await Interface.serve(Object.fromEntries(methods.map((name) => [name, () => ({ name })])));
    using empty = Interface.serve({});
    for (const name of methods) {
      expect(await full[name]()).toEqual({ name });
      await expect(Promise.resolve(empty[name]())).rejects.toMatchObject({ type: "unimplemented" });
    }
  });

  test("two declarations with one flat name are refused", () => {
    const { request } = generate({ "clash.capnp": "@0xf00dfeedf00dfeed; struct A { struct B {} } struct AxB {}" });
    const renamed = Buffer.from(Buffer.from(request).toString("latin1").replaceAll("AxB", "A_B"), "latin1");
    expect(() => generateTypeScript(renamed)).toThrow("clash.capnp: two declarations would both be named A_B");
  });
});

describe("imports", () => {
  test.each(["left side/a.ts", "right/b.ts"])("files that import each other load, starting from %s", async (first) => {
    const fresh = generate(files);
    await fresh.load(first);
    const [a, b] = [await fresh.load("left side/a.ts"), await fresh.load("right/b.ts")];
    using service = b.Service.serve({ swap: (other) => ({ other }), back: ({ other }) => other, ping: (n) => n });
    expect(await service.swap({ size: "small" })).toMatchObject({ other: { size: "small" } });
    expect(await service.back({})).toEqual(a.item);
    expect(await service.ping({ n: 3 })).toEqual({ n: 3 });
  });

  const user = (path: string) => `@0xf00dfeedf00dfeed; using B = import "${path}";
    struct User { item @0 :B.Item; size @1 :B.Item.Size; base @2 :B.Base; }`;

  test("a file that is not generated in this run is imported from where the schema found it", () => {
    const { outputs } = generate({ ...files, "app/user.capnp": user("../right/b.capnp") }, ["app/user.capnp"]);
    expect([...outputs.keys()]).toEqual(["user.ts"]);
    expect(outputs.get("user.ts")).toContain('import { Base, Item, Item$Pipeline, Item_Size } from "../right/b.js";');
  });

  test("a file from the import path that is not generated in this run is named", () => {
    const schema = '@0xf00dfeedf00dfeed; struct User { node @0 :import "/capnp/schema.capnp".Node; }';
    expect(() => generate({ "user.capnp": schema })).toThrow(/Generate \S*capnp\/schema\.capnp in the same run/);
  });
});
