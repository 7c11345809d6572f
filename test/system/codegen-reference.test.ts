import { execFileSync, spawnSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { beforeAll, expect, test } from "vitest";
import { compileSchemas } from "../../src/codegen/compile.js";
import { STANDARD_IMPORTS } from "../../src/codegen/standard-imports.js";
import { randomSchema } from "../../tools/fuzz/random-schema.js";
import { installCommand } from "../cli/codegen-install.js";
import { plainRequest } from "../codegen/plain-request.js";
import { ID, project } from "../codegen/support.js";

const INCLUDE = "/usr/include";
const { bin, jsrpc } = installCommand();

beforeAll(() => {
  if (spawnSync("capnp", ["--version"]).error) throw new Error("Install Debian's capnproto package");
  if (!existsSync(join(INCLUDE, "capnp/schema.capnp"))) throw new Error("Install Debian's libcapnp-dev package");
});

function run(program: string, args: string[], cwd: string, input?: Uint8Array): Buffer {
  // Without this switch capnp refuses the nested unions that its releases up to 0.5 laid out wrongly.
  const env = { ...process.env, PWD: cwd, CAPNP_IGNORE_ISSUE_344: "1" };
  return execFileSync(program, args, { cwd, env, input, stdio: "pipe", maxBuffer: 2 ** 30 });
}

/** Every field of every node, and the schema as capnpc-capnp prints it back. */
function expectSameAsReference(folder: string, files: string[]): void {
  const paths = files.map((file) => join(folder, file));
  const { request } = compileSchemas(paths, { importPaths: [INCLUDE] });
  const ours = plainRequest(request);
  const reference = plainRequest(run("capnp", ["compile", "-o-", ...files], folder));
  expect(ours.requestedFiles).toEqual(reference.requestedFiles);
  expect(Object.keys(reference.nodes).length).toBeGreaterThan(files.length);
  for (const [name, node] of Object.entries(reference.nodes)) {
    // capnp gives no source info for the structs of parameter lists.
    const own = node.sourceInfo ? ours.nodes[name] : { ...ours.nodes[name], sourceInfo: undefined };
    if (!isDeepStrictEqual(own, node)) expect(own, name).toEqual(node);
  }
  const printed = run("capnpc-capnp", [], folder, request).toString().split("\n");
  expect(printed).toEqual(
    run("capnp", ["compile", "-ocapnp", ...files], folder)
      .toString()
      .split("\n"),
  );
}

const installedSchemas = () =>
  readdirSync(join(INCLUDE, "capnp"), { recursive: true, encoding: "utf8" }).filter((name) => name.endsWith(".capnp"));

test("every schema that libcapnp-dev installs compiles as it does with capnp", () => {
  expectSameAsReference(join(INCLUDE, "capnp"), installedSchemas());
});

test("the built-in standard imports keep every id, offset and default of the installed ones", () => {
  const names = installedSchemas()
    .map((name) => `capnp/${name}`)
    .filter((name) => STANDARD_IMPORTS.has(name));
  expect(names).toHaveLength(STANDARD_IMPORTS.size);
  const ours = plainRequest(compileSchemas(names.map((name) => `/${name}`)).request).nodes;
  const reference = plainRequest(run("capnp", ["compile", "-o-", ...names], INCLUDE)).nodes;
  for (const [name, { id, struct, annotation, enum: enumeration }] of Object.entries(reference)) {
    expect(ours[name], name).toMatchObject({
      id,
      ...(annotation && { annotation }),
      ...(enumeration && { enum: enumeration }),
    });
    // Later releases added fields, which come last here.
    for (const [index, { codeOrder: _, ...field }] of (struct?.fields ?? []).entries()) {
      expect(ours[name].struct.fields[index], name).toMatchObject(field);
    }
  }
});

test.each([0, 500, 1000, 1500])("500 random schemas from seed %i compile as they do with capnp", (first) => {
  const seeds = Array.from({ length: 500 }, (_, index) => first + index);
  const files = Object.fromEntries(seeds.map((seed) => [`seed-${seed}.capnp`, randomSchema(seed)]));
  expectSameAsReference(project(files), Object.keys(files));
});

test("the corners that random schemas leave out compile as they do with capnp", () => {
  const folder = project({
    "text.txt": "é\r\n",
    "lib/other.capnp": "@0xf00dfeedf00dfee0; struct Far(T) { enum Kind { a @0; b @1; } interface Api {} }",
    "main.capnp": `${ID}using import "lib/other.capnp".Far;
      using Json = import "/capnp/compat/json.capnp";
      struct Pinned { u @1! :union { b @0 :Int8; c @3 :Text; } d @2 :Int64; } # A late comment.
      struct Words { struct @0 :Text; union @1 :Text; using :group { import @2 :Far(Text).Kind = b; } }
      struct Box(T) $Json.discriminator(name = "t") {
        item @0 :T $Json.flatten();
        using Item = T; using Boxes = List(Box(T)); using Again = Inner;
        annotation note(*) :T;
        struct Inner(U) { bare @0 :Inner; half @1 :Box.Inner(T); swapped @2 : .Box(U).Inner(T); }
      }
      struct Uses $Box(Text).note("x") {
        item @0 :Box(Data).Item; boxes @1 :Box(Data).Boxes; unbound @2 :Box.Boxes; again @3 :Box(Text).Again(Data);
        any @4 :AnyPointer = .boxed; lists @5 :List(AnyList); capabilities @6 :List(Capability);
      }
      interface Calls extends(Far(Text).Api) { f @0 (a :Text = null); g @1 [U] Box(U) -> Box(Box(U)); }
      const boxed :Box(Text) = (item = embed "text.txt");
      const bytes :Data = "\\xff\\0\\a\\?";
      const floats :List(Float32) = [1., 1e50, -0, 16777217, .small,];
      const small :Int8 = -3;`,
  });
  expectSameAsReference(folder, ["main.capnp"]);
});

test("--target request piped to capnpc-capnp prints what capnp compile -ocapnp prints", () => {
  const folder = project({ "sub/a.capnp": randomSchema(7) });
  for (const file of ["sub/a.capnp", join(INCLUDE, "capnp/persistent.capnp")]) {
    const { bytes } = jsrpc(folder, ["codegen", file, "--target", "request", "-I", INCLUDE]);
    const expected = run("capnp", ["compile", "-ocapnp", file], folder).toString();
    expect(run("capnpc-capnp", [], folder, bytes).toString()).toBe(expected);
  }
});

test("as a plugin of capnp compile it writes what it writes on its own", () => {
  const folder = project({ "a.capnp": randomSchema(7), "plugin/.keep": "" });
  run("capnp", ["compile", `-o${bin}:plugin`, "a.capnp"], folder);
  jsrpc(folder, ["codegen", "a.capnp"]);
  expect(readFileSync(join(folder, "plugin/a.ts"), "utf8")).toBe(readFileSync(join(folder, "a.ts"), "utf8"));
});
