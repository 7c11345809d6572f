import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { buildSync } from "esbuild";

/** Release 0.1.0. */
const COMMIT = "0907fe5";

const repository = fileURLToPath(new URL("../..", import.meta.url));
// Git and Biome pass over a folder of this name. Under test/, vitest would run that release's tests too.
const cache = join(repository, `tools/node_modules/capnp-jsrpc-${COMMIT}`);

/** Compiles the `src/` of a checkout, file by file. */
export function compile(checkout: string, outdir: string): void {
  buildSync({ entryPoints: [join(checkout, "src/**/*.ts")], outdir, target: "es2022", logLevel: "error" });
}

function archive(): Buffer {
  try {
    return execFileSync("git", ["archive", COMMIT], { cwd: repository, maxBuffer: 1 << 28, stdio: "pipe" });
  } catch (cause) {
    throw new Error(`This test needs commit ${COMMIT}. In a shallow clone, run: git fetch --unshallow`, { cause });
  }
}

/** The folder of 0.1.0's whole tree, with its `dist/`. It is built from git once, and kept. */
export function firstRelease(): string {
  if (existsSync(cache)) return cache;
  mkdirSync(dirname(cache), { recursive: true });
  const draft = mkdtempSync(`${cache}-`);
  try {
    execFileSync("tar", ["-x", "-C", draft], { input: archive() });
    compile(draft, join(draft, "dist"));
    renameSync(draft, cache);
  } catch (error) {
    // Another test file may have finished first.
    if (!existsSync(cache)) throw error;
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
  return cache;
}

/** Imports one of 0.1.0's entries, such as `"./node"`. */
export function importFirstRelease(entry = ".") {
  const { exports } = JSON.parse(readFileSync(join(firstRelease(), "package.json"), "utf8"));
  return import(pathToFileURL(join(firstRelease(), exports[entry])).href);
}
