import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { randomSchema } from "../../tools/fuzz/random-schema.js";
import { generate, typeErrors } from "../codegen/typescript/support.js";

test.each([1, 101, 201])("code for the 100 random schemas from seed %i passes the strictest tsc", (first) => {
  const seeds = Array.from({ length: 100 }, (_, index) => first + index);
  const sources = seeds.flatMap((seed) => generate({ [`seed-${seed}.capnp`]: randomSchema(seed) }).sources);
  expect(sources).toHaveLength(100);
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
