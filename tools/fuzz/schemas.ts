// Damages random schemas. Each must get diagnostics, or compile and give TypeScript that parses.
import { ftruncateSync, mkdtempSync, openSync, rmSync, writeSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { transformSync } from "esbuild";
import { compileSchemas } from "../../src/codegen/compile.js";
import { generateTypeScript } from "../../src/codegen/typescript/index.js";
import { SchemaError } from "../../src/codegen.js";
import { mutateSchema } from "./mutate-schema.js";
import { randomSchema } from "./random-schema.js";

/** Neighbouring seeds damage one schema, the shortest of a few: a slip costs less to try there, and matters as much. */
const SEEDS_PER_SCHEMA = 50;
const CANDIDATES = 6;

const folder = mkdtempSync(join(tmpdir(), "jsrpc-fuzz-"));
const file = join(folder, "main.capnp");
const descriptor = openSync(file, "w");
process.on("exit", () => rmSync(folder, { recursive: true, force: true }));
let schema = { number: -1, text: "" };

export function run(seed: number): string {
  const number = Math.floor(seed / SEEDS_PER_SCHEMA);
  if (schema.number !== number) {
    const texts = Array.from({ length: CANDIDATES }, (_, index) => randomSchema(number * CANDIDATES + index));
    schema = { number, text: texts.sort((first, second) => first.length - second.length)[0] };
  }
  const bytes = mutateSchema(schema.text, seed);
  ftruncateSync(descriptor, writeSync(descriptor, bytes, 0, bytes.length, 0));
  try {
    const { request } = compileSchemas([file]);
    for (const text of generateTypeScript(request).values()) transformSync(text, { loader: "ts" });
    return "compiled";
  } catch (thrown) {
    // The generator has one refusal of its own, for a type from a file that is not part of the run.
    if (thrown instanceof SchemaError || /Generate \S+ in the same run/.test(`${thrown}`)) return "diagnosed";
    throw thrown;
  }
}
