import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { buildSync } from "esbuild";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { swapsNeighbours, withFault } from "../conformance/broken-peers.js";
import { current } from "../support/releases.js";

const inRepo = (path: string) => fileURLToPath(new URL(`../../${path}`, import.meta.url));
const folder = mkdtempSync(join(tmpdir(), "jsrpc-conformance-"));
const bin = join(folder, "dist/cli/main.js");

// As the package ships: compiled file by file, beside its dependencies and no tool.
beforeAll(() => {
  buildSync({ entryPoints: [inRepo("src/**/*.ts")], outdir: join(folder, "dist"), target: "es2022" });
  cpSync(inRepo("package.json"), join(folder, "package.json"));
  for (const name of Object.keys(JSON.parse(readFileSync(inRepo("package.json"), "utf8")).dependencies)) {
    const link = join(folder, "node_modules", name);
    mkdirSync(dirname(link), { recursive: true });
    symlinkSync(inRepo(`node_modules/${name}`), link, "junction");
  }
});
afterAll(() => rmSync(folder, { recursive: true, force: true }));

function conformance(...args: string[]): Promise<{ code: unknown; stdout: string; stderr: string }> {
  return new Promise((resolve) => {
    execFile(process.execPath, [bin, "conformance", ...args], { cwd: folder, env: {} }, (error, stdout, stderr) =>
      resolve({ code: error?.code ?? 0, stdout, stderr }),
    );
  });
}

test("--list prints a name and a sentence for each case that the filter leaves", async () => {
  const { code, stdout } = await conformance("--list", "--filter", "embargo/");
  expect(code).toBe(0);
  expect(stdout).toMatch(/^(embargo\/[a-z-]+ +[A-Z].*\.\n){3}$/);
});

test("--serve prints its address first; --server passes it, and fails it through a relay that swaps calls", async () => {
  const child = spawn(process.execPath, [bin, "conformance", "--serve", "127.0.0.1:0"]);
  onTestFinished(() => void child.kill("SIGKILL"));
  const [address] = await once(createInterface({ input: child.stdout }), "line");
  const direct = await conformance("--server", address, "--filter", "plain/two");
  expect(direct).toMatchObject({ code: 0, stdout: expect.stringContaining("PASS: 2 passed") });

  const broken = ["--server", await withFault(address, swapsNeighbours), "--filter", "plain/two"];
  const reports = ["out/report.xml", "out/report.json", "out/report.html"];
  const failed = await conformance(...broken, ...reports.flatMap((name) => ["--report", name]));
  expect(failed).toMatchObject({ code: 1, stdout: expect.stringContaining("observed at b: 2, 1") });
  const [xml, json, html] = reports.map((name) => readFileSync(join(folder, name), "utf8"));
  expect(xml).toContain('<failure type="order" message="Call 2 overtook call 1.">');
  expect(JSON.parse(json).ok).toBe(false);
  expect(html).toContain("<svg");

  const replay = /jsrpc conformance (.*)/.exec(failed.stdout)?.[1].split(" ") ?? [];
  expect(await conformance(...replay)).toMatchObject({ code: 1, stdout: expect.stringContaining("FAIL: 1 failed") });

  writeFileSync(join(folder, "known.txt"), "# The relay swaps calls.\r\nplain/two # both protocols\r\n\r\n");
  const known = await conformance(...broken, "--known-failing", "known.txt");
  expect(known).toMatchObject({ code: 0, stdout: expect.stringContaining("PASS: 2 failed as listed") });

  child.kill("SIGTERM");
  expect(await once(child, "exit")).toEqual([0, null]);
}, 120_000);

test("the compiled package runs its programs inside workerd", async () => {
  const { code, stdout } = await conformance("--workerd", current.binary, "--filter", "externals/mixed");
  expect(stdout).toContain("workerd-to-workerd-pusher: 1 passed");
  expect(code).toBe(0);
});

/** The smallest library, as the text of an adapter. `dispatch` runs the function `run`. */
const adapterWith = (dispatch: string) => `{
  name: "tiny",
  features: [],
  serve(port, target) {
    port.on("message", ([id, name, args]) => {
      const run = () => port.postMessage([id, target[name](...args)]);
      ${dispatch};
    });
  },
  connect(port) {
    const waiting = [];
    port.on("message", ([id, value]) => waiting[id](value));
    const method = (name) => (...args) => new Promise((done) => port.postMessage([waiting.push(done) - 1, name, args]));
    return { record: method("record"), log: method("log") };
  },
}`;

function withAdapter(name: string, text: string | Buffer, ...args: string[]) {
  writeFileSync(join(folder, name), text);
  return conformance("--adapter", name, ...args);
}

test("--adapter passes a right library, in CommonJS too, and exits though it leaves a timer", async () => {
  const text = `setInterval(() => {}, 1000); module.exports = ${adapterWith("run()")};`;
  const { code, stdout } = await withAdapter("right.cjs", text, "--filter", "plain/two*");
  expect([code, stdout]).toEqual([0, expect.stringMatching(/of tiny\n.*PASS: 2 passed, 1 skipped/s)]);
});

test("--adapter fails a planted bug, with a command that fails again, unless it is known", async () => {
  const text = `export default ${adapterWith('args[0] === "1" ? setTimeout(run, 20) : run()')};`;
  const failed = await withAdapter("wrong.mjs", text, "--filter", "plain/two");
  expect(failed).toMatchObject({ code: 1, stdout: expect.stringContaining("observed at b: 2, 1") });
  const replay = /jsrpc conformance (.*)/.exec(failed.stdout)?.[1].split(" ") ?? [];
  expect(await conformance(...replay)).toMatchObject({ code: 1, stdout: expect.stringContaining("FAIL: 1 failed") });
  writeFileSync(join(folder, "utf-16.txt"), "\ufeffadapter/plain/two\r\n", "utf16le");
  expect(await conformance(...replay, "--known-failing", "utf-16.txt")).toMatchObject({ code: 0 });
});

test("what a library throws at the process fails that case alone", async () => {
  const text = `export default ${adapterWith('if (args[0] === "50") throw new Error("too many"); run()')};`;
  const { code, stdout } = await withAdapter("throws.mjs", text, "--filter", "plain/");
  expect([code, stdout]).toEqual([1, expect.stringMatching(/Nothing caught this: too many.*2 passed, 1 failed/s)]);
});

test.each([
  ["syntax.mjs", "export default {\n  name: 'x'\n  features: [] };", "SyntaxError on line 3"],
  ["throwing.mjs", "\nnull.name;", "TypeError on line 2"],
  ["imports.mjs", 'import "no-such-library";', /no-such-library.*Install or create/],
  ["named.mjs", "export const name = 'x';", "has no default export. Write `export default"],
  ["factory.mjs", "export default () => ({});", "must be an object, { name, features, serve, connect }"],
  ["module.cjs", "export default {};", "Node read it as CommonJS. Name it .mjs"],
  ["utf-16.mjs", Buffer.from("\ufeffexport default {};", "utf16le"), "Save it as UTF-8"],
  ["data.json", "{}", "Write it as a JavaScript module"],
])("the adapter file %s exits with 2, and says what to do", async (name, text, message) => {
  const { stderr, ...rest } = await withAdapter(name, text);
  expect(rest).toEqual({ code: 2, stdout: "" });
  expect(stderr).toMatch(message);
});

test.each([
  [["--adapter", "absent.mjs"], "there is no file"],
  [["--adapter", "dist"], "it is a folder"],
  [["--workerd"], "workerd is not installed"],
  [["--runs", "many"], "It must be a whole number"],
  [["--serve", "127.0.0.1:0", "--list"], "cannot be used with"],
  [["--report", "report.pdf"], "must end in .xml (JUnit), .json or .html"],
  [["--report", "package.json/report.xml"], "Cannot write the report"],
  [["--known-failing", "absent.txt"], "Cannot read the list of known failures"],
])("%j exits with 2 and says why", async (args, message) => {
  expect(await conformance(...args)).toEqual({ code: 2, stdout: "", stderr: expect.stringContaining(message) });
});
