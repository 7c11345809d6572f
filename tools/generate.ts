// Regenerates src/generated/ from schema/.
import { execFileSync } from "node:child_process";
import { readdirSync, writeFileSync } from "node:fs";
import { generateTypeScript } from "../src/codegen/typescript/index.js";

const schema = new URL("../schema/", import.meta.url);
const request = execFileSync("capnp", ["compile", "-o-", ...readdirSync(schema).sort()], { cwd: schema });
for (const [path, text] of generateTypeScript(request, { runtime: "../capability/runtime.js" })) {
  writeFileSync(new URL(`../src/generated/${path}`, import.meta.url), text);
}
