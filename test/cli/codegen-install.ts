import { spawnSync } from "node:child_process";
import { chmodSync, cpSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { buildSync } from "esbuild";
import { afterAll } from "vitest";

export const inRepo = (path: string) => fileURLToPath(new URL(`../../${path}`, import.meta.url));

/** Builds the command into a folder that holds its dependencies and nothing else, so no TypeScript. */
export function installCommand() {
  const folder = mkdtempSync(join(tmpdir(), "jsrpc-install-"));
  afterAll(() => rmSync(folder, { recursive: true, force: true }));
  const { dependencies } = JSON.parse(readFileSync(inRepo("package.json"), "utf8"));
  for (const path of ["package.json", ...Object.keys(dependencies).map((name) => `node_modules/${name}`)]) {
    cpSync(inRepo(path), join(folder, path), { recursive: true });
  }
  buildSync({
    entryPoints: [inRepo("src/cli/main.ts")],
    outdir: join(folder, "dist/cli"),
    bundle: true,
    splitting: true,
    format: "esm",
    platform: "node",
    packages: "external",
  });
  const bin = join(folder, "dist/cli/main.js");
  chmodSync(bin, 0o755);

  /** Runs it with an empty PATH, so no `capnp`. */
  function jsrpc(cwd: string, args: string[], input: Uint8Array | string = "") {
    const { status, stdout, stderr } = spawnSync(process.execPath, [bin, ...args], { cwd, input, env: { PATH: "" } });
    return { status, bytes: stdout, stdout: String(stdout), stderr: String(stderr) };
  }
  return { bin, jsrpc };
}
