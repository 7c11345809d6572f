import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { createInterface } from "node:readline";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { samplesIn } from "../package/samples.js";
import { BUDGETS, bundleOf } from "../package/sizes.js";
import { current } from "../support/releases.js";

// What a user gets: the tarball, installed in an empty project outside the checkout.

const project = mkdtempSync(join(tmpdir(), "jsrpc-package-"));
const tool = (name) => resolve("node_modules/.bin", name);
const write = (name, text) => writeFileSync(join(project, name), text);
const jsrpc = (...args) => run(join(project, "node_modules/.bin/jsrpc"), ...args);
let tarball: string;

function run(command, ...args) {
  try {
    return execFileSync(command, args, {
      cwd: project,
      encoding: "utf8",
      stdio: "pipe",
      timeout: 120_000,
      env: { ...process.env, NO_COLOR: "1", FORCE_COLOR: undefined },
    });
  } catch (error) {
    throw new Error(`${error.message}\n${error.stdout}`);
  }
}

beforeAll(() => {
  const packed = execFileSync("npm", ["pack", "--silent", "--pack-destination", project], { encoding: "utf8" });
  tarball = join(project, packed.trim().split("\n").at(-1));
  write("package.json", '{ "private": true, "type": "module" }');
  run("npm", "install", "--no-audit", "--prefer-offline", tarball);
}, 180_000);
afterAll(() => rmSync(project, { recursive: true, force: true }));

test("the tarball is clean under publint and attw, and holds only what users need", () => {
  expect(run(tool("publint"), "run", tarball, "--strict")).toContain("All good");
  run(tool("attw"), tarball, "--profile", "esm-only");
  const tops = new Set(
    run("tar", "-tf", tarball)
      .trim()
      .split("\n")
      .map((path) => path.split("/")[1]),
  );
  expect([...tops].sort()).toEqual(["CHANGELOG.md", "LICENSE", "README.md", "dist", "docs", "package.json", "src"]);
  expect(readFileSync(join(project, "package-lock.json"), "utf8")).not.toContain("hasInstallScript");
});

test.each(BUDGETS)("as it is installed, capnp-jsrpc/%s with %s takes at most %i bytes", (entry, names, budget) => {
  expect(bundleOf(names, `capnp-jsrpc/${entry}`, project).size).toBeLessThanOrEqual(budget);
});

test("the README's example runs, and exits by itself", () => {
  write("main.mts", samplesIn("README.md", "ts").at(-1).code);
  expect(run(tool("tsx"), "main.mts")).toBe("1\n");
});

test("the guide's Worker and config answer its client, and jsrpc call", async () => {
  write("worker.js", samplesIn("docs/guide.md", "js")[0].code);
  write("config.capnp", samplesIn("docs/guide.md", "capnp")[0].code.replace(":9000", ":0"));
  const workerd = spawn(current.binary, ["serve", "config.capnp", "--experimental", "--control-fd=1"], {
    cwd: project,
  });
  onTestFinished(() => void workerd.kill("SIGKILL"));
  const [line] = await once(createInterface({ input: workerd.stdout }), "line");
  const address = `127.0.0.1:${JSON.parse(line).port}`;
  write("client.mts", samplesIn("docs/guide.md", "ts")[0].code.replace("127.0.0.1:9000", address));
  expect(run(tool("tsx"), "client.mts")).toBe("1\n");
  expect(jsrpc("call", address, "counter")).toContain("RpcStub");
});

test("jsrpc conformance passes, alone and against workerd", () => {
  const few = ["--filter", "*/random/programs", "--runs", "2"];
  expect(jsrpc("conformance", ...few)).toMatch(/^PASS: [1-9]\d* passed/m);
  expect(jsrpc("conformance", "--workerd", current.binary, ...few)).toMatch(/^PASS: [1-9]\d* passed/m);
});

test("the conformance entry shares one copy of the library with the others, and finds its Worker's files", () => {
  write(
    "fixture.mjs",
    `import { stats } from "capnp-jsrpc";
    import { runConformance, serveFixture } from "capnp-jsrpc/conformance";
    const server = await serveFixture();
    console.log(stats(server).exports);
    await server.close();
    const { results } = await runConformance({ workerd: process.argv[2], filter: ["*/random/programs"], runs: 1 });
    console.log(results.some(({ status }) => status === "passed"));`,
  );
  expect(run(process.execPath, "fixture.mjs", current.binary)).toBe("0\ntrue\n");
});

test("jsrpc codegen works without TypeScript, and its output runs", () => {
  expect(existsSync(join(project, "node_modules/typescript"))).toBe(false);
  write("point.capnp", "@0xf00dfeedf00dfeed; struct Point { x @0 :Int64; label @1 :Text; }");
  jsrpc("codegen", "point.capnp", "--out", "generated/deep");
  write(
    "point.mts",
    `import { decode, encode } from "capnp-jsrpc/capnp";
    import { Point } from "./generated/deep/point.js";
    console.log(decode(Point, encode(Point, { x: -1n })));`,
  );
  expect(run(tool("tsx"), "point.mts")).toBe("{ x: -1n, label: '' }\n");
});

test.each(["", "repl", "call", "trace", "conformance", "codegen"])(
  "jsrpc %s --help has an example and no colour",
  (command) => {
    const help = jsrpc(...[command, "--help"].filter(Boolean));
    expect(help).toMatch(/Examples?:[\s\S]*jsrpc /);
    expect(help).not.toContain("\x1b");
  },
);

test.each([
  [
    "Node-only",
    ["", "/node", "/wrangler", "/capnp", "/codegen", "/conformance"],
    { lib: ["es2022"], types: ["node"], typeRoots: [resolve("node_modules/@types")] },
  ],
  ["DOM-only", ["", "/capnp"], { lib: ["es2022", "dom"], types: [] }],
])("the declarations compile in a %s project", (_, entries, options) => {
  write(
    "entries.mts",
    entries.map((entry, index) => `export * as entry${index} from "capnp-jsrpc${entry}";`).join("\n"),
  );
  const compilerOptions = { ...options, strict: true, module: "nodenext", noEmit: true, skipLibCheck: false };
  write("tsconfig.json", JSON.stringify({ compilerOptions, files: ["entries.mts"] }));
  expect(run(tool("tsc"))).toBe("");
});
