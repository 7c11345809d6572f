import { existsSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { holds } from "./compile.js";
import { shownPath } from "./loader.js";

/** One file of generated code. */
export interface GeneratedFile {
  /** Absolute. */
  readonly path: string;
  readonly text: string;
  /** Whether the file was missing, or held something else, before this run. */
  readonly stale: boolean;
}

export interface OutputOptions {
  /** What to generate: plain typed values, clients and servers ("ts", the default), or capnp-es's struct classes. */
  readonly target?: "ts" | "capnp-es";
  /** Only find out which files are stale, and write nothing. */
  readonly check?: boolean;
}

/** Runs a back end on a request and brings the files under `folder` up to date. */
export async function emit(request: Uint8Array, folder: string, options: OutputOptions): Promise<GeneratedFile[]> {
  const texts =
    options.target === "capnp-es"
      ? await (await import("./capnp-es.js")).generateCapnpEs(request)
      : (await import("./typescript/index.js")).generateTypeScript(request);
  const files = [...texts].map(([name, text]) => {
    const path = resolve(folder, name);
    if (!holds(folder, path)) throw new Error(`${name} would be written outside ${shownPath(folder)}`);
    // Git may have converted the line endings on checkout.
    const earlier = naming(path, () => (existsSync(path) ? readFileSync(path, "utf8").replaceAll("\r\n", "\n") : ""));
    if (earlier && !options.check && !/generated/i.test(earlier.slice(0, 1000))) {
      throw new Error(`${shownPath(path)} does not look generated, so it was kept; move it, or choose another --out`);
    }
    return { path, text, stale: earlier !== text };
  });
  if (!options.check) writeAll(files.filter(({ stale }) => stale));
  return files;
}

/** No file is replaced until all have been written beside their places. */
function writeAll(files: readonly GeneratedFile[]): void {
  const draftOf = (path: string) => `${path}.${process.pid}.tmp`;
  try {
    for (const { path, text } of files) {
      naming(path, () => {
        mkdirSync(dirname(path), { recursive: true });
        writeFileSync(draftOf(path), text);
      });
    }
    for (const { path } of files) naming(path, () => renameSync(draftOf(path), path));
  } finally {
    for (const { path } of files) if (existsSync(draftOf(path))) rmSync(draftOf(path));
  }
}

function naming<T>(path: string, work: () => T): T {
  try {
    return work();
  } catch (cause) {
    throw new Error(`cannot update ${shownPath(path)}: ${(cause as Error).message}`, { cause });
  }
}
