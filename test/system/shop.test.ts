import { execFile } from "node:child_process";
import { cpSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { repository } from "../node/programs.js";
import { devProject } from "./dev-servers.js";
import { nodeBinary, wranglerCommand } from "./tools.js";

let project: ReturnType<typeof devProject>;
beforeAll(() => {
  project = devProject("examples/shop", ["vitest", "@types/node", "miniflare", "esbuild", "wrangler"]);
});
afterAll(() => project?.[Symbol.asyncDispose]());

const tool = (path) => join(repository, "node_modules", path);

/** Runs a program in the project, and gives what it printed. */
function run(...args) {
  return new Promise((resolve, reject) => {
    execFile(nodeBinary(22), args, { cwd: project.root, env: project.env }, (error, stdout, stderr) =>
      error ? reject(new Error(`${args.join(" ")} failed:\n${stdout}${stderr}`)) : resolve(stdout),
    );
  });
}

test("the example seeds its database from a script, and passes its own tests with no server running", async () => {
  const printed = await run(tool("tsx/dist/cli.mjs"), "seed.ts");
  expect(printed).toBe("Products: 2\n");
  expect(readFileSync(join(project.root, "README.md"), "utf8")).toContain(printed.trim());
  expect(await run(tool("vitest/vitest.mjs"), "run")).toMatch(/Tests +2 passed \(2\)/);
});

test("the example compiles with the Env of wrangler types, and Workers' types take what the docs say", async () => {
  const tsc = tool("typescript/bin/tsc");
  const declarations = ["--emitDeclarationOnly", "--noCheck", "--outDir", "node_modules/capnp-jsrpc/dist"];
  await Promise.all([run(wranglerCommand()[1], "types"), run(tsc, "--project", repository, ...declarations)]);
  cpSync(join(repository, "test/system/env/types.ts.txt"), join(project.root, "types.ts"));
  expect(await run(tsc)).toBe("");
});

test("programmatic Miniflare is reached, and reaches Node, with a registry and without", async () => {
  cpSync(join(repository, "test/system/env/miniflare.mjs"), join(project.root, "miniflare.mjs"));
  expect(JSON.parse(await run("miniflare.mjs"))).toEqual([["shared", 3], 3]);
});
