import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { randomSchema } from "../../tools/fuzz/random-schema.js";
import { files } from "../codegen/typescript/awkward-schemas.js";
import { exampleFiles, fixture, generate, workerdSchema } from "../codegen/typescript/support.js";
import { typeErrors } from "./type-errors.js";

test("code for awkward schemas and for workerd's, a program that uses it, and the code of 0.1 pass the strictest tsc", () => {
  const programs = { "usage.ts": fixture("usage.ts.txt"), "released.ts": fixture("released-0.1.ts.txt") };
  expect(typeErrors(generate({ ...files, ...programs, "workerd.capnp": workerdSchema() }).sources)).toEqual([]);
});

test("the example passes the strictest tsc", () => {
  expect(typeErrors(generate(exampleFiles()).sources, ["node"])).toEqual([]);
});

/** TYPED_SCHEMAS=300 makes a longer run. */
const SCHEMAS = Number(process.env.TYPED_SCHEMAS ?? 50);
const firstSeeds = Array.from({ length: Math.ceil(SCHEMAS / 50) }, (_, index) => 1 + 50 * index);

test.each(firstSeeds)("code for the 50 random schemas from seed %i passes the strictest tsc", (first) => {
  const seeds = Array.from({ length: 50 }, (_, index) => first + index);
  const sources = seeds.flatMap((seed) => generate({ [`seed-${seed}.capnp`]: randomSchema(seed) }).sources);
  expect(sources).toHaveLength(50);
  expect(typeErrors(sources)).toEqual([]);
});

test("code for the schemas of libcapnp-dev passes the strictest tsc", () => {
  const folder = "/usr/include/capnp";
  expect(existsSync(folder), "Install Debian's libcapnp-dev.").toBe(true);
  const names = readdirSync(folder, { recursive: true, encoding: "utf8" }).filter((name) => name.endsWith(".capnp"));
  const { sources } = generate(
    Object.fromEntries(names.map((name) => [name, readFileSync(join(folder, name), "utf8")])),
  );
  expect(sources.length).toBeGreaterThanOrEqual(6);
  expect(typeErrors(sources)).toEqual([]);
});
