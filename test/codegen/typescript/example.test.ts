import { execFile } from "node:child_process";
import { join } from "node:path";
import { promisify } from "node:util";
import { build } from "esbuild";
import { expect, test } from "vitest";
import { exampleFiles, generate, repository } from "./support.js";

const files = exampleFiles();
const project = generate(files);

test("the example prints what its README says, and exits by itself", async () => {
  const outfile = join(project.folder, "bundle.mjs");
  await build({
    entryPoints: [join(project.folder, "main.ts")],
    alias: { "capnp-jsrpc": join(repository, "src/index.ts"), "capnp-jsrpc/capnp": join(repository, "src/capnp.ts") },
    bundle: true,
    format: "esm",
    platform: "node",
    target: "node20",
    outfile,
  });
  const { stdout, stderr } = await promisify(execFile)(process.execPath, [outfile], { timeout: 20_000 });
  expect({ stdout, stderr }).toEqual({ stdout: "Emma: 474 pages\nDracula: 928 minutes\n", stderr: "" });
  expect(files["README.md"]).toContain(stdout);
});
