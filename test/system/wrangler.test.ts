import { execFile } from "node:child_process";
import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { onBroken } from "capnp-jsrpc";
import { connectDev } from "capnp-jsrpc/node";
import { expect, test } from "vitest";
import { bundled, repository, started } from "../node/programs.js";
import { deferred, disposed, expectEmptyTables, failure, folder } from "../node/support.js";
import { wranglerCommand } from "./tools.js";

test("Node calls a Worker and its Durable Object in a real wrangler dev, before and after an edit", async () => {
  const [project, home] = [folder(), folder()];
  cpSync(join(repository, "examples/wrangler-dev"), project, { recursive: true });
  // With only HOME to go by, wrangler and the example must each find the same registry by themselves.
  const env = {
    PATH: process.env.PATH,
    HOME: home,
    WRANGLER_SEND_METRICS: "false",
    WRANGLER_HIDE_BANNER: "true",
    CLOUDFLARE_CF_FETCH_ENABLED: "false",
  };
  const [node, wrangler] = wranglerCommand();
  const flags = ["--ip=127.0.0.1", "--port=0", "--inspector-port=0"];
  const dev = started(node, [wrangler, "dev", ...flags], { cwd: project, env });
  const [url] = await dev.printed(/http:\/\/127\.0\.0\.1:\d+/);
  const workerSees = async () => (await fetch(`${url}/visits`)).text();
  expect(await workerSees()).toBe("visits: 0");

  const { stdout, stderr } = await promisify(execFile)(process.execPath, [bundled("examples/wrangler-dev/main.ts")], {
    env,
  });
  expect([stdout, stderr]).toEqual(["Hello, Node\nNode counted 1\nThe Worker sees visits: 1\n", ""]);
  expect(readFileSync(join(project, "README.md"), "utf8")).toContain(stdout);

  const registryPath = join(
    home,
    process.platform === "darwin" ? "Library/Preferences" : ".config",
    ".wrangler/registry",
  );
  const worker = disposed(connectDev("counters", { registryPath }));
  const api = worker.entrypoint();
  const visits = worker.durableObjects("Counter").getByName("visits");
  expect(await Promise.all([visits.add(10), visits.add(100)])).toEqual([11, 111]);
  expect(await workerSees()).toBe("visits: 111");
  const misspelled = disposed(
    connectDev("counter", { registryPath, limits: { handshakeTimeoutMs: 100 } }),
  ).entrypoint();
  expect((await failure(misspelled.greet("you"))).message).toContain("These are running: counters.");

  const reloading = deferred();
  onBroken(worker, reloading.resolve);
  const source = join(project, "worker.ts");
  const named = "export class Admin extends WorkerEntrypoint { props() { return this.ctx.props; } }";
  writeFileSync(source, readFileSync(source, "utf8").replace("Hello", "Welcome back") + named);
  await reloading;
  expect(await api.greet("Node")).toBe("Welcome back, Node");
  expect(await visits.add(1)).toBe(112);
  expect(await workerSees()).toBe("visits: 112");
  const props = new Map([["role", 1n]]);
  expect(await worker.entrypoint({ entrypoint: "Admin", props }).props()).toEqual(props);
  await expectEmptyTables(worker);
});
