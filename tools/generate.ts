// Regenerates src/generated/ from schema/.
import { readdirSync, realpathSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { compileSchemas } from "../src/codegen/compile.js";
import { generateTypeScript } from "../src/codegen/typescript/index.js";

const SCHEMA_FOLDER = fileURLToPath(new URL("../schema", import.meta.url));
export const GENERATED_FOLDER = fileURLToPath(new URL("../src/generated", import.meta.url));

/** What each file of src/generated/ should hold. It is the command's output, but lean, and with the runtime's path. */
export function generatedSources(): Map<string, string> {
  const schemas = readdirSync(SCHEMA_FOLDER).filter((name) => name.endsWith(".capnp"));
  const { request } = compileSchemas(schemas.sort().map((name) => join(SCHEMA_FOLDER, name)));
  return generateTypeScript(request, { runtime: "../capnp/capability/lean-runtime.js", lean: true });
}

if (realpathSync(process.argv[1]) === fileURLToPath(import.meta.url)) {
  for (const [name, text] of generatedSources()) writeFileSync(join(GENERATED_FOLDER, name), text);
}
