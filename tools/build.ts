import { execFileSync } from "node:child_process";
import { chmodSync, rmSync } from "node:fs";
import { createRequire } from "node:module";
import { bundle } from "./bundle.js";

// A stale file would be packed with the rest.
rmSync("dist", { recursive: true, force: true });
const tsc = createRequire(import.meta.url).resolve("typescript/bin/tsc");
// With that option, tsc would leave each `const enum` in place.
execFileSync(process.execPath, [tsc, "--verbatimModuleSyntax", "false"], { stdio: "inherit" });
await bundle("src", "dist");
chmodSync("dist/cli/main.js", 0o755);
