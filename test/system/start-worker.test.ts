import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { devProject } from "./dev-servers.js";
import { nodeBinary } from "./tools.js";

let project: ReturnType<typeof devProject>;
let temporary: string;
beforeAll(() => {
  project = devProject("test/system/start", ["wrangler", "commander", "@ungap/structured-clone"]);
  temporary = join(project.root, "../tmp");
  mkdirSync(temporary);
});
afterAll(() => project?.[Symbol.asyncDispose]());

function start(args, { command = nodeBinary(22), cwd = "." } = {}) {
  const env = { ...project.env, TMPDIR: temporary };
  const child = spawn(command, args, { cwd: join(project.root, cwd), env, detached: true });
  onTestFinished(() => void child.kill("SIGKILL"));
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"]) child[name].on("data", (chunk) => (output[name] += chunk));
  return { child, output, ended: once(child, "close").then(([status]) => ({ status, ...output })) };
}

const bin = () => join(project.root, "node_modules/capnp-jsrpc/dist/cli/main.js");
const jsrpc = (args, cwd = ".") => start([bin(), ...args], { cwd });

/** The temporary files, and the processes that have inherited the folder for them. Only Linux tells of those. */
function leftovers() {
  const inherits = (pid) => {
    try {
      return readFileSync(`/proc/${pid}/environ`, "latin1").includes(`TMPDIR=${temporary}`);
    } catch {
      return false;
    }
  };
  const builds = ["my shop", "stock", "build"].filter((name) => existsSync(join(project.root, name, ".wrangler")));
  return [...readdirSync(temporary), ...builds, ...readdirSync("/proc").filter(inherits)];
}

test.each([
  ["whole", "two Workers have their bindings, services, migrations, caches and events"],
  ["apart", "two of one name run side by side, data persists, and separate starts find each other"],
  ["odd", "a service worker, assets alone, bindings alone, an unbundled Worker and a custom build all start"],
  ["forgetful", "an environment and envFiles apply, and a program that does not dispose still ends"],
  ["faults", "bad options, configs and code reject with their cause"],
])("%s: %s", async (name) => {
  const { status, stderr } = await start(["scenarios.mjs", name]).ended;
  expect(status, stderr).toBe(0);
  await expect.poll(leftovers).toEqual([]);
});

test.each(["builds", "runs"])("nothing is left when Node's group is killed while the Worker %s", async (moment) => {
  const { child, output } = start(["scenarios.mjs", "waiting"]);
  const isThere = () => (moment === "runs" ? output.stdout.includes("http:") : leftovers().includes("my shop"));
  await expect.poll(isThere, { timeout: 60_000, interval: 50 }).toBe(true);
  expect(leftovers().length).toBeGreaterThan(3);
  process.kill(-child.pid, "SIGKILL");
  await expect.poll(leftovers).toEqual([]);
});

test("too old a Node, and a missing wrangler, are told with the remedy", async () => {
  const old = await start(["scenarios.mjs", "waiting"], { command: nodeBinary(20) }).ended;
  expect(old.stderr).toMatch(/needs Node 22.*this is Node 20.*newer Node/);
  const [installed, away] = ["wrangler", "away"].map((name) => join(project.root, "node_modules", name));
  renameSync(installed, away);
  onTestFinished(() => renameSync(away, installed));
  expect((await start(["scenarios.mjs", "waiting"]).ended).stderr).toContain("npm install --save-dev wrangler");
});

test("jsrpc repl starts the project of its folder, and runs piped lines in turn up to an error", async () => {
  const { child, ended } = jsrpc(["repl"], "my shop/migrations");
  child.stdin.end('const key = "a"\nenv.KV.put(key,\n"b")\n{ got: await env.KV.get(key) }\nenv.KV.get("")\n"never"\n');
  expect(await ended).toMatchObject({ status: 1, stdout: "{ got: 'b' }\n", stderr: expect.stringContaining("empty") });
  expect(readdirSync(join(project.root, "my shop/.wrangler"))).toEqual(["state"]);
});

test("jsrpc list and repl find a Worker of wrangler dev", async () => {
  expect((await jsrpc(["list"]).ended).stdout).toMatch(/^No Worker is running/);
  const code = 'export * from "./my shop/the worker.js"; export { EnvGateway } from "capnp-jsrpc/gateway";';
  writeFileSync(join(project.root, "dev.js"), `${code} export default {};`);
  const config = readFileSync(join(project.root, "my shop/wrangler.toml"), "utf8");
  writeFileSync(join(project.root, "wrangler.toml"), config.replace("the worker", "dev").replace(/^assets.*/m, ""));
  await project.wrangler();
  await expect.poll(() => existsSync(join(project.registries.wrangler, "shop"))).toBe(true);

  const { stdout } = await jsrpc(["list"]).ended;
  expect(stdout).toMatch(/^shop\n {2}entrypoints {2}default, EnvGateway, Names\n {2}objects {6}Room\n/);
  for (const binding of ["STAGE (var)", "DB (d1)", "ROOM (durable object)"]) expect(stdout).toContain(binding);
  expect(await jsrpc(["repl", "shop", "--eval", "env.STAGE"]).ended).toEqual({
    status: 0,
    stdout: "top\n",
    stderr: "",
  });
  expect(await jsrpc(["repl", "shoe"]).ended).toMatchObject({ status: 1, stderr: expect.stringContaining("shop") });

  // `script` gives it a terminal.
  writeFileSync(join(project.root, "prompt.sh"), 'exec "$(cat node)" node_modules/capnp-jsrpc/dist/cli/main.js repl');
  writeFileSync(join(project.root, "node"), nodeBinary(22));
  const { child, output, ended } = start(["-qec", "sh prompt.sh", "/dev/null"], { command: "script" });
  const shows = (text) => expect.poll(() => output.stdout, { timeout: 30_000 }).toMatch(text);
  await shows(/Connected to shop.*> /s);
  child.stdin.write("env.KV.getW");
  await shows("getW");
  child.stdin.write("\t");
  await shows("ithMetadata");
  child.stdin.write('("none")\r');
  await shows("cacheStatus");
  child.stdin.write(".exit\r");
  expect((await ended).status).toBe(0);
  expect(readFileSync(join(project.env.HOME, ".jsrpc_repl_history"), "utf8")).toContain('getWithMetadata("none")');

  writeFileSync(join(project.root, "dev.js"), 'export * from "./my shop/the worker.js"; export default {};');
  const listed = async () => JSON.parse((await jsrpc(["list", "--json"]).ended).stdout)[0];
  await expect
    .poll(listed, { timeout: 30_000, interval: 500 })
    .toMatchObject({ objects: ["Room"], bindings: { DB: "d1" }, note: expect.stringContaining("EnvGateway") });
});
