import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";

/** The config that wrangler would take in this folder. */
export function findConfig(): string | undefined {
  for (const name of ["wrangler.json", "wrangler.jsonc", "wrangler.toml"]) {
    for (let folder = process.cwd(), last = ""; folder !== last; [last, folder] = [folder, dirname(folder)]) {
      if (existsSync(join(folder, name))) return join(folder, name);
    }
  }
  return undefined;
}

/** The main module of the project's own wrangler. Throws if there is none, or if this Node cannot run it. */
export function findWrangler(configPath: string): string {
  for (const from of [configPath, join(process.cwd(), "index.js"), import.meta.url]) {
    const require = createRequire(from);
    let manifest: { version: string; engines?: { node?: string } };
    try {
      manifest = require("wrangler/package.json");
    } catch {
      continue;
    }
    const needed = /\d+(\.\d+)*/.exec(manifest.engines?.node ?? "")?.[0] ?? "0";
    if (process.versions.node.localeCompare(needed, "en", { numeric: true }) >= 0) return require.resolve("wrangler");
    const fault = `wrangler ${manifest.version} needs Node ${needed} or later, and this is Node ${process.versions.node}.`;
    throw new Error(`${fault} Run this program with a newer Node.`);
  }
  throw new Error(`wrangler is not installed in ${dirname(configPath)}. Run: npm install --save-dev wrangler`);
}
