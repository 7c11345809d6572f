import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { GENERATED_FOLDER, generatedSources } from "../../tools/generate.js";

test("src/generated holds exactly what schema/ compiles to", () => {
  const read = (name: string) => readFileSync(join(GENERATED_FOLDER, name), "utf8").replaceAll("\r\n", "\n");
  const committed = new Map(readdirSync(GENERATED_FOLDER).map((name) => [name, read(name)]));
  expect(committed, "Run `npm run generate`").toEqual(generatedSources());
});
