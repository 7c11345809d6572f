import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { compile, SchemaError } from "../../src/codegen.js";
import { mutateSchema } from "../../tools/fuzz/mutate-schema.js";
import { randomSchema } from "../../tools/fuzz/random-schema.js";
import { failureOf, ID, messagesOf, project } from "../codegen/support.js";

const lines = (count: number, line: (index: number) => string) =>
  Array.from({ length: count }, (_, at) => line(at)).join("\n");

describe("limits", () => {
  const many = 20_000;
  const chain = (link: (index: number) => string) => lines(many, link);

  test.each([
    ["nested structs", "struct A {".repeat(many), "nesting is limited to 64"],
    ["nested lists", `const a :Int8 = ${"[".repeat(many)};`, "nesting is limited to 64"],
    ["members of members", `using A = B${".C".repeat(many)};`, "limited to 256 steps"],
    ["aliases of aliases", chain((n) => `using A${n} = A${n + 1};`), "limited to 256 steps"],
    ["constants of constants", chain((n) => `const a${n} :Int8 = .a${n + 1};`), "limited to 256 steps"],
    [
      "constants deep in groups",
      `struct A {${"g :group {".repeat(60)} a @0 :A; ${"}".repeat(61)}
       ${lines(300, (n) => `const a${n} :A = ${"(g = ".repeat(60)}(a = .a${n + 1})${")".repeat(60)};`)}`,
      "limited to 256 steps",
    ],
    ["superclasses", chain((n) => `interface A${n} extends(A${n + 1}) {}`), "limited to 256 steps"],
    [
      "values that nest through constants",
      `struct A { a @0 :A; } const a0 :A = ();${lines(99, (n) => `const a${n + 1} :A = (a = .a${n});`)}`,
      "nesting is limited to 64",
    ],
    [
      "types that double",
      `struct P(A, B) {} using T0 = Text;${lines(60, (n) => `using T${n + 1} = P(T${n}, T${n});`)}`,
      "limited to 256 parts",
    ],
    [
      "constants that double",
      `struct P { a @0 :P; b @1 :P; } const p0 :P = ();${lines(60, (n) => `const p${n + 1} :P = (a = .p${n}, b = .p${n});`)}`,
      "limited to 48 MiB",
    ],
    ["fields", `struct A {${lines(8193, (n) => `f${n} @${n} :Bool;`)}}`, "limited to 8192 fields"],
    ["generic parameters", `struct A(${lines(65, (n) => `T${n},`)}) {}`, "limited to 64 generic parameters"],
    [
      "fields deep in unions",
      `struct A {${"u :union {".repeat(50)}${lines(200, (n) => `f${n} @${n} :Bool;`)}`,
      "for every union around it",
    ],
    ["a huge ordinal", "enum A { a @65535; }", "limited to @65534"],
    ["a long name", `struct ${"A".repeat(256)} {}`, "limited to 255 characters"],
    ["a large file", "#".repeat(4 * 1024 * 1024), "the limit is 4 MiB"],
  ])("%s past the limit are refused", (_, body, message) => {
    expect(messagesOf(body).join("\n")).toContain(message);
  });

  test("a run stops at 1000 errors and says so", () => {
    expect(failureOf(ID + "x;".repeat(many)).message).toMatch(/\n1000 errors; stopped at this limit$/);
  });

  test("an embedded message that points back at itself is refused", () => {
    const loop = Buffer.from("0000000002000000" + "0000000000000100" + "fcffffff00000100", "hex");
    expect(messagesOf('struct A { a @0 :A; } const a :A = embed "x";', { x: loop })[0]).toContain("not a valid");
  });
});

test("mangled schemas either compile or give diagnostics", () => {
  const file = join(project(), "main.capnp");
  const outcomes = new Set<string>();
  for (let seed = 0; seed < 600; seed++) {
    writeFileSync(file, mutateSchema(randomSchema(seed), seed));
    try {
      compile([file]);
      outcomes.add("compiled");
    } catch (error) {
      outcomes.add(error instanceof SchemaError ? "diagnosed" : `seed ${seed}: ${error}`);
    }
  }
  expect(outcomes).toEqual(new Set(["compiled", "diagnosed"]));
});
