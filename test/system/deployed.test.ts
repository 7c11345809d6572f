import { execFile } from "node:child_process";
import { cpSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { buildSync } from "esbuild";
import ts from "typescript";
import { expect, onTestFinished, test } from "vitest";
import { started } from "../node/programs.js";
import { install } from "../support/install.js";
import { inRepo, scratch } from "../transport/support.js";
import { launchChromium, wranglerCommand } from "./tools.js";

/** The example as a project of its own, with this package installed in it. */
function project() {
  const cwd = scratch({ "package.json": '{ "type": "module" }' });
  cpSync(inRepo("examples/deployed"), cwd, { recursive: true });
  install(join(cwd, "node_modules/capnp-jsrpc"));
  symlinkSync(inRepo("node_modules/ws"), join(cwd, "node_modules/ws"));
  return cwd;
}

test("the example, built by wrangler, is called from Chromium and from Node", async () => {
  const cwd = project();
  buildSync({ entryPoints: [join(cwd, "page.ts")], bundle: true, format: "esm", outdir: join(cwd, "public") });
  const env = {
    PATH: process.env.PATH,
    HOME: scratch({}),
    WRANGLER_SEND_METRICS: "false",
    WRANGLER_HIDE_BANNER: "true",
    CLOUDFLARE_CF_FETCH_ENABLED: "false",
  };
  const [node, wrangler] = wranglerCommand();
  const dev = started(node, [wrangler, "dev", "--ip=127.0.0.1", "--port=0", "--inspector-port=0"], { cwd, env });
  const [url] = await dev.printed(/http:\/\/127\.0\.0\.1:\d+/);

  const browser = await launchChromium();
  onTestFinished(() => browser.close());
  const page = await browser.newPage();
  await page.goto(url);
  await page.getByText("Grace is here").waitFor();

  const command = ["--import", import.meta.resolve("tsx"), "main.ts", `${url.replace("http", "ws")}/rpc`];
  const run = () => promisify(execFile)(process.execPath, command, { cwd });
  const { stdout, stderr } = await run();
  expect([stdout, stderr]).toEqual(["Heard: Ada is here\nListeners: 2\n", ""]);
  expect(readFileSync(join(cwd, "README.md"), "utf8")).toContain(stdout);
  expect(await page.textContent("pre")).toBe("Grace is here\nAda is here\n");

  await page.close();
  await expect.poll(async () => (await run()).stdout, { timeout: 60_000 }).toContain("Listeners: 1");
  expect((await fetch(`${url}/rpc`)).status).toBe(426);
});

test("the example's clients have their types from the Worker's class", () => {
  const cwd = scratch({ "package.json": '{ "type": "module" }' });
  cpSync(inRepo("examples/deployed"), cwd, { recursive: true });
  writeFileSync(
    join(cwd, "checks.ts"),
    `import { connect } from "capnp-jsrpc/node";
    import type { Api } from "./worker.js";
    const api = connect<Api>("wss://lobby.example/rpc");
    export const heard: number = await api.room("a").say(await api.user);
    // @ts-expect-error
    api.room("a").say(1);
    // @ts-expect-error
    api.rooms("a");`,
  );
  const options = {
    strict: true,
    noEmit: true,
    skipLibCheck: true,
    module: ts.ModuleKind.NodeNext,
    target: ts.ScriptTarget.ESNext,
    types: ["node"],
    typeRoots: [inRepo("node_modules/@types")],
    paths: { "capnp-jsrpc": [inRepo("src/index.ts")], "capnp-jsrpc/*": [inRepo("src/*.ts")] },
  };
  const own = ["worker.ts", "main.ts", "page.ts", "checks.ts"].map((name) => join(cwd, name));
  const workersTypes = inRepo("test/system/node_modules/@cloudflare/workers-types/index.d.ts");
  const program = ts.createProgram([...own, workersTypes], options);
  const errors = own.flatMap((name) => program.getSemanticDiagnostics(program.getSourceFile(name)));
  expect(ts.formatDiagnostics(errors, ts.createCompilerHost(options))).toBe("");
});
