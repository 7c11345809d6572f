import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { build } from "esbuild";
import { expect, test } from "vitest";
import { generate, repository, typeErrors } from "./support.js";

const read = (name: string) => readFileSync(join(repository, "examples/codegen", name), "utf8");
const project = generate(
  Object.fromEntries(["library.capnp", "server.ts", "client.ts", "main.ts"].map((name) => [name, read(name)])),
);

test("the example passes the strictest tsc", () => {
  expect(typeErrors(project.sources, ["node"])).toEqual([]);
}, 120_000);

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
  expect(read("README.md")).toContain(stdout);
});
