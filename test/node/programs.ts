import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { buildSync } from "esbuild";
import { expect, onTestFinished } from "vitest";
import { folder } from "./support.js";

export const repository = fileURLToPath(new URL("../..", import.meta.url));

/** Bundles a program of this repository with the library's source, and gives the bundle's path. */
export function bundled(path, into = folder()) {
  const outfile = join(into, "program.mjs");
  buildSync({
    entryPoints: [join(repository, path)],
    alias: {
      "capnp-jsrpc": join(repository, "src/index.ts"),
      "capnp-jsrpc/node": join(repository, "src/node.ts"),
    },
    bundle: true,
    external: ["ws"],
    format: "esm",
    platform: "node",
    target: "node20",
    outfile,
  });
  return outfile;
}

/** Starts a program, which is stopped with the test. `printed` waits for its output to match. */
export function started(command, args, options?) {
  const child = spawn(command, args, options);
  const exited = once(child, "exit");
  let output = "";
  for (const stream of [child.stdout, child.stderr]) {
    stream.on("data", (chunk) => {
      output += chunk;
    });
  }
  onTestFinished(async () => {
    child.kill();
    await exited;
  });
  const printed = async (pattern) => {
    await expect.poll(() => output, { timeout: 90_000 }).toMatch(pattern);
    return pattern.exec(output);
  };
  return { child, exited, printed };
}
