import { createRequire } from "node:module";
import { join } from "node:path";
import { Message } from "capnp-es";
import * as rpc from "capnp-es/capnp/rpc";
import * as schema from "capnp-es/capnp/schema";
import { describe, expect, test } from "vitest";
import { compileSchemas } from "../../src/codegen/compile.js";
import { plainRequest } from "./plain-request.js";
import { ID, project, requestFor } from "./support.js";

const nodesOf = (body: string, others = {}) => plainRequest(requestFor(ID + body, others)).nodes;
const constantsOf = (body: string, others = {}) =>
  Object.values(nodesOf(body, others)).flatMap((node) => node.const?.value ?? []);
const hex = (text: string) => Buffer.from(text).toString("hex");

test.each([
  ["schema", schema],
  ["rpc", rpc],
])("the built-in %s.capnp has the ids and sizes that capnp-es got from the reference compiler", (name, classes) => {
  const nodes = Object.values(plainRequest(compileSchemas([`/capnp/${name}.capnp`]).request).nodes);
  const ours = new Map(nodes.map(({ id, struct }) => [id.toString(16), [struct?.dataWordCount, struct?.pointerCount]]));
  const theirs = Object.values(classes).flatMap((value) => Reflect.get(Object(value), "_capnp") ?? []);
  expect(theirs.length).toBeGreaterThan(10);
  for (const { id, size } of theirs) expect(ours.get(id)).toEqual([size.dataByteLength / 8, size.pointerLength]);
});

test.each(["workerd", "workerd-dual", "workerd-sink"])("the config schema of %s compiles", (name) => {
  const file = createRequire(import.meta.url).resolve(`${name}/workerd.capnp`);
  const { fields } = plainRequest(compileSchemas([file]).request).nodes["workerd.capnp:Worker"].struct;
  const outbound = fields.find((field: { name: string }) => field.name === "globalOutbound");
  expect(outbound.slot.defaultValue.struct.struct[1].hex).toBe(hex("internet\0"));
});

test("fields fill earlier padding, and the members of a union share their space", () => {
  const { struct } = nodesOf(`struct A {
    a @0 :UInt8; b @1 :UInt64; union { c @2 :UInt16; d @3 :UInt32; e @4 :Text; } f @5 :Bool;
  }`)["main.capnp:A"];
  expect(struct.fields.map(({ slot }: { slot: { offset: number } }) => slot.offset)).toEqual([0, 1, 1, 4, 0, 8]);
  expect(struct).toMatchObject({ dataWordCount: 3, pointerCount: 1, discriminantCount: 3, discriminantOffset: 2 });
});

test("doc comments follow what they describe, and end at a blank line", () => {
  const { sourceInfo } = nodesOf(`struct A {
    # First.
    #  Second.

    # Not part of it.
    b @1 :Int8; # Of b.
    a @0 :Int8;
    # Of a.
  }`)["main.capnp:A"];
  expect(sourceInfo.docComment).toBe("First.\n Second.\n");
  expect(sourceInfo.members).toEqual([{ docComment: "Of a.\n" }, { docComment: "Of b.\n" }]);
});

describe("what Cap'n Proto added after 0.9", () => {
  const TYPES = `struct Name { text @0 :Text; more @1 :Int8; } enum Level { low @0; high @1; }
    struct Setting { level @0 :Level; } struct Outer { name @0 :Name; limits :group { most @1 :Int8; } }
    struct Known { const text :Text = "x"; }`;

  test.each([
    ["Name", '"x"', '(text = "x")'],
    ["Name", "Known.text", '(text = "x")'],
    ["Setting", "high", "(level = high)"],
    ["List(Name)", '["x", (more = 1)]', '[(text = "x"), (more = 1)]'],
    ["Outer", '(name = "x", limits = 3)', '(name = (text = "x"), limits = (most = 3))'],
    ["Text", '`a "b" \\n\n  `# c\n', '"a \\"b\\" \\\\n\\n# c\\n"'],
  ])("a %s written %j equals the long form", (type, short, long) => {
    const [given, expected] = constantsOf(`const a :${type} = ${short}; const b :${type} = ${long}; ${TYPES}`);
    expect(given).toEqual(expected);
    expect(Object.values(given)[0]).not.toBeNull();
  });
});

describe("embed", () => {
  test("takes a file's bytes as they are, as text or as data", () => {
    const [text, data] = constantsOf('const a :Text = embed "x"; const b :Data = embed "x";', { x: "é\r\n" });
    expect([text.text.hex, data.data.hex]).toEqual([hex("é\r\n\0"), hex("é\r\n")]);
  });

  test("takes a message as a struct", () => {
    const message = new Message();
    const scopes = message.initRoot(schema.Brand)._initScopes(2);
    scopes.get(1).scopeId = 7n;
    scopes.get(0)._initBind(1).get(0)._initType().text = true;
    const [embedded, written] = constantsOf(
      `using import "/capnp/schema.capnp".Brand; const a :Brand = embed "x";
       const b :Brand = (scopes = [(bind = [(type = (text = void))]), (scopeId = 7)]);`,
      { x: new Uint8Array(message.toArrayBuffer()) },
    );
    expect(embedded).toEqual(written);
  });
});

describe("imports", () => {
  const idOf = (digit: number) => `@0xf00dfeedf00dfee${digit};`;

  test("files can import each other, and only what is used from an import enters the request", () => {
    const nodes = nodesOf('struct A { b @0 :import "lib/b.capnp".B; }', {
      "lib/b.capnp": `${idOf(0)} struct B { a @0 :import "../main.capnp".A; } struct Unused {}`,
    });
    expect(Object.keys(nodes)).toEqual(["main.capnp", "main.capnp:A", "lib/b.capnp", "lib/b.capnp:B"]);
  });

  test("import paths are searched in order, and before node_modules", () => {
    const library = (value: number) => `${idOf(value)} const which :Int8 = ${value};`;
    const folder = project({
      "app/main.capnp": `${ID}const which :Int8 = import "/lib/x.capnp".which;`,
      "one/lib/x.capnp": library(1),
      "two/lib/x.capnp": library(2),
      "node_modules/lib/x.capnp": library(3),
    });
    const found = (...names: string[]) => {
      const importPaths = names.map((name) => join(folder, name));
      const { request } = compileSchemas([join(folder, "app/main.capnp")], { importPaths });
      return plainRequest(request).nodes["main.capnp:which"].const.value.int8;
    };
    expect([found("one", "two"), found("app", "two", "one"), found()]).toEqual([1, 2, 3]);
  });

  test("a project's copy of a standard file replaces the built-in one", () => {
    const folder = project({
      "c++.capnp": "@0xbdf87d7bb8304e81; annotation mine(file) :Void;",
      "main.capnp": `${ID}$import "/capnp/c++.capnp".mine;`,
    });
    const { request } = compileSchemas(["main.capnp", "c++.capnp"].map((name) => join(folder, name)));
    expect(plainRequest(request).nodes["main.capnp"].annotations).toHaveLength(1);
  });
});

describe("files as people save them", () => {
  const CLEAN = `${ID}struct A {\n  # Naïve 日本 🙂.\n  a @0 :Text = \`line\n  ;\n  b @1 :Int8; # Last.\n}\n`;
  const utf16 = (text: string) => Buffer.from(text, "utf16le");

  test.each([
    ["CRLF", CLEAN.replaceAll("\n", "\r\n")],
    ["CR", CLEAN.replaceAll("\n", "\r")],
    ["a byte-order mark", `\ufeff${CLEAN}`],
    ["UTF-16LE", utf16(`\ufeff${CLEAN}`)],
    ["UTF-16BE", utf16(`\ufeff${CLEAN}`).swap16()],
    ["UTF-16LE with no mark", utf16(CLEAN)],
    ["UTF-16BE with no mark", utf16(CLEAN).swap16()],
    ["tabs", CLEAN.replaceAll("  ", "\t")],
    ["a zero byte after a comment", CLEAN.replace("Last.", "Last.\0")],
    ["no final newline", CLEAN.trimEnd()],
  ])("a file with %s compiles to the same bytes as a clean one", (_, variant) => {
    expect(requestFor(variant)).toEqual(requestFor(CLEAN));
  });
});
