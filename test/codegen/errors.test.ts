import { expect, test } from "vitest";
import { failureOf, ID, requestFor } from "./support.js";

// The error is expected just after the ‸.
test.each([
  ["struct A { a @0 :Int8‸\n b @1 :Int8; }", "expected ';'"],
  ["struct A { a ‸:Int8; b @1 :Int8; }", "expected an ordinal after 'a'"],
  ["struct A { a @0 ‸Int8; } const a :A = (a = 1);", "expected ':' and a type"],
  ["struct A ‸{ a @0 :Int8;", "never closed"],
  ["struct A {}‸;", "takes no ';'"],
  ["‸} struct A {}", "expected a declaration"],
  ["‸message A { int32 a = 1; } struct B { a @0 :A; }", "expected a declaration"],
  ['‸import "a.capnp";', "an import needs a name"],
  ["‸// note\nstruct A {}", "comments start with '#'"],
  ["struct‸\u00a0A {}", "U+00A0 only looks like a space"],
  ["struct A {} ‸\u200b", "invisible character U+200B"],
  ["const a :Text = ‸“x”;", "straight double quotes"],
  ["const a :Text = ‸'x';", "straight double quotes"],
  ['const a :Text = ‸"x;\nconst b :Text = "y";', "no closing quote"],
  ['const a :Text = "C:‸\\dir";', "'\\d' is not an escape"],
  ['const a :Data = ‸0x"abc";', "pairs of hexadecimal digits"],
  ["const a :Int8 = ‸09;", "a leading zero makes '09' octal"],
  ["struct A ‸@0x1234 {}", "the highest of them set"],
  ["struct A ‸@0xf00dfeedf00dfeed {}", "is already used at"],
  ["‸@0xf00dfeedf00dfee0;", "only one id"],
  ["struct A {} enum ‸A {}", "'A' is already declared at"],
  ["struct A { a @0 :Int8; union { ‸a @1 :Int8; b @2 :Int8; } }", "'a' is already declared at"],
  ["struct ‸point {}", "write 'Point'"],
  ["struct A { ‸first_name @0 :Text; }", "write 'firstName'"],
  ["enum A { ‸DARK_RED @0; }", "write 'darkRed'"],
  ["struct A { a @0 :Int8; b ‸@2 :Int8; }", "@1 is skipped"],
  ["enum A { a @0; b ‸@0; }", "@0 is already used at"],
  ["struct A { ‸u :union { a @0 :Int8; } }", "at least two members"],
  ["struct A { ‸g :group {} }", "at least one member"],
  ["struct A { ‸union u { a @0 :Int8; b @1 :Int8; } }", "is written 'u :union'"],
  ["struct A { u ‸@0 :union { a @1 :Int8; b @2 :Int8; } }", "write '@0!'"],
  ["struct A { u ‸@2! :union { a @0 :Int8; b @1 :Int8; } }", "at most one member"],
  ["struct A { g :group { ‸struct B {} } }", "move it outside"],
  ["struct A { a @0 :‸string; }", "did you mean 'Text'?"],
  ["struct Person { a @0 :‸Persno; }", "did you mean 'Person'?"],
  ["struct A { a @0 :A.‸B; }", "'A' has no member 'B'"],
  ["struct A { a @0 :‸List; }", "needs an element type"],
  ["struct A(T) { a @0 :‸List(T); }", "a list cannot hold 'T'"],
  ["struct A(T) { a @0 :A(‸Int8); }", "only pointer types"],
  ["struct A(T) { a @0 :‸A(Text, Text); }", "takes 1 generic parameter, not 2"],
  ["using A = B; using B = ‸A;", "in terms of itself"],
  ["const a :Int8 = ‸.a;", "in terms of itself"],
  ["interface A extends(‸A) {}", "in terms of itself"],
  ["struct A {} interface B extends(‸A) {}", "'A' is not an interface"],
  ["interface A { f @0 ‸Text; }", "'Text' is not a struct"],
  ["interface A { f @0 (a :Int8 = ‸null); }", "only a pointer can default to null"],
  ["const a :UInt8 = ‸256;", "outside the range of UInt8, 0 to 255"],
  ["const a :List(Int8) = [1, ‸1.5];", "type 'Int8', but found a floating-point number"],
  ['const a :Text = "x"; const b :Data = ‸.a;', "type 'Data', but found one of type 'Text'"],
  ["const a :Int8 = 1; const b :Int8 = ‸a;", "write '.a'"],
  ["enum E { red @0; } const a :E = ‸rde;", "did you mean 'red'?"],
  ["enum E { red @0; } const a :E = E.‸red;", "without its enum"],
  ["struct A { name @0 :Text; } const a :A = (‸nmae = 1);", "did you mean 'name'?"],
  ["struct A { a @0 :Int8; } const a :A = (a = 1, ‸a = 2);", "given twice"],
  ["struct A { union { a @0 :Int8; b @1 :Int8; } } const a :A = (a = 1, ‸b = 2);", "in one union"],
  ["struct A { a @0 :A; } const a :A = ‸1;", "written as (field = value"],
  ["struct A { a @0 :Int8; } struct B {} const b :B = (); const a :A = ‸.b;", "but found one of type 'B'"],
  ["annotation a(field) :Void; struct A $‸a {}", "cannot annotate this struct"],
  ["annotation a(*) :Text; $‸a;", "needs a value of type 'Text'"],
  ['using A = ‸import "gone.capnp"; struct B { a @0 :A.X; }', 'cannot find "gone.capnp"'],
  ['using A = ‸import "capnp/c++.capnp";', 'write "/capnp/c++.capnp"'],
  ['using A = ‸import "/gone.capnp";', "with -I"],
  ['const a :Data = ‸embed ".";', "it is a folder"],
  ['struct A {} const a :A = ‸embed "main.capnp";', "not a valid unpacked Cap'n Proto message"],
])("%j gives one error, in the right place", (marked, message) => {
  expect(failureOf(ID + marked.replace("‸", "")).diagnostics).toMatchObject([
    { line: 2, column: marked.indexOf("‸") + 1, message: expect.stringContaining(message) },
  ]);
});

test("a file with no id is offered one that works", () => {
  const [line] = /@0x[\da-f]{16};/.exec(failureOf("struct A {}").message) ?? [];
  expect(() => requestFor(`${line} struct A {}`)).not.toThrow();
});

test("one run finds errors of syntax, names, layout and values, in every file", () => {
  const { diagnostics } = failureOf(
    `${ID}const a :Int8 = 300;\nstruct A { a @0 :Nope;\nb @2 :import "b.capnp".B; }\nstruct ( {}\nenum e {}`,
    { "b.capnp": "@0xf00dfeedf00dfee0; struct B { a @0 :Gone; }" },
  );
  const places = diagnostics.map(({ file, line }) => `${file.replace(/.*[/\\]/, "")}:${line}`);
  expect(places).toEqual([2, 3, 4, 5, 6].map((line) => `main.capnp:${line}`).concat("b.capnp:1"));
});

test("an excerpt is clipped, counts wide characters and passes no control character to the terminal", () => {
  const [{ excerpt }] = failureOf(`${ID}const a :List(Text) = ["${"x".repeat(500)}\x1b日本", 1];`).diagnostics;
  expect(excerpt).toBe(`...${"x".repeat(94)}\ufffd日本", 1];\n${" ".repeat(105)}^`);
});

test("other encodings are named as the cause", () => {
  expect(failureOf(Buffer.from(`${ID}# café`, "latin1")).message).toMatch(/:2:6: .*legacy code page; save it as UTF-8/);
  expect(failureOf(Uint8Array.of(0xff, 0xfe, 0, 0, 64, 0, 0, 0)).message).toContain("UTF-32");
});

test("a file of constants needs no id, though an empty one does", () => {
  expect(() =>
    requestFor('using Lib = import "lib.capnp"; const a :Lib.A = ();', { "lib.capnp": `${ID}struct A {}` }),
  ).not.toThrow();
  expect(failureOf("# Nothing yet").message).toContain("the file has no id");
});
