import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { build } from "./install.js";

const COMMITS = { "0.1.0": "0907fe5", "0.2.0": "ec904af" };

export type PastRelease = keyof typeof COMMITS;

/** This package's own releases, oldest first. */
export const pastReleases = Object.keys(COMMITS) as PastRelease[];

const repository = fileURLToPath(new URL("../..", import.meta.url));

function archive(commit: string): Buffer {
  try {
    return execFileSync("git", ["archive", commit], { cwd: repository, maxBuffer: 1 << 28, stdio: "pipe" });
  } catch (cause) {
    throw new Error(`This needs commit ${commit}. In a shallow clone, run: git fetch --unshallow`, { cause });
  }
}

/** The folder of a release's whole tree, with its `dist/`. It is built from git once, and kept. */
export function treeOf(release: PastRelease): string {
  // Git and Biome pass over a folder of this name. Under test/, vitest would run that release's tests too.
  const cache = join(repository, `tools/node_modules/capnp-jsrpc-${COMMITS[release]}`);
  if (existsSync(cache)) return cache;
  mkdirSync(dirname(cache), { recursive: true });
  const draft = mkdtempSync(`${cache}-`);
  try {
    execFileSync("tar", ["-x", "-C", draft], { input: archive(COMMITS[release]) });
    build(draft, join(draft, "dist"));
    renameSync(draft, cache);
  } catch (error) {
    // Another test file may have finished first.
    if (!existsSync(cache)) throw error;
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
  return cache;
}

/** Imports one of a release's entries, such as `"./node"`, as Node would. */
export function importRelease(release: PastRelease, entry = ".") {
  const path = JSON.parse(readFileSync(join(treeOf(release), "package.json"), "utf8")).exports[entry];
  return import(pathToFileURL(join(treeOf(release), path.default ?? path)).href);
}
