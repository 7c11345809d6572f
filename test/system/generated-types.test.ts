import { expect, test } from "vitest";
import { randomSchema } from "../../tools/fuzz/random-schema.js";
import { generate, typeErrors } from "../codegen/typescript/support.js";

test.each([1, 101, 201])("code for the 100 random schemas from seed %i passes the strictest tsc", (first) => {
  const seeds = Array.from({ length: 100 }, (_, index) => first + index);
  const sources = seeds.flatMap((seed) => generate({ [`seed-${seed}.capnp`]: randomSchema(seed) }).sources);
  expect(sources).toHaveLength(100);
  expect(typeErrors(sources)).toEqual([]);
});
