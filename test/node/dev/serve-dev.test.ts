import { existsSync, readdirSync, readFileSync, rmSync, statSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { stats, WorkerEntrypoint } from "capnp-jsrpc";
import { connectDebugPort, connectDev, serveDev } from "capnp-jsrpc/node";
import { expect, onTestFinished, test } from "vitest";
import { Registration } from "../../../src/node/dev/registration.js";
import { bundled, started } from "../programs.js";
import { Api, deferred, disposed, expectEmptyTables, failure, folder } from "../support.js";
import { defaultRegistries, register } from "./support.js";

async function servedDev(name, entrypoint, options?) {
  const service = await serveDev(name, entrypoint, options);
  onTestFinished(() => service.close({ timeoutMs: 0 }));
  return service;
}

const age = (file, seconds) => utimesSync(file, Date.now() / 1000 - seconds, Date.now() / 1000 - seconds);

test("serves the default and the named entrypoints, with the caller's props or else its own", async () => {
  const registryPath = folder();
  class Admin extends Api {
    role() {
      return "admin";
    }
  }
  const service = await servedDev("api", Api, { registryPath, exports: { Admin }, props: { own: true } });
  const worker = disposed(connectDev("api", { registryPath }));
  const admin = worker.entrypoint({ entrypoint: "Admin", props: new Set([1n]) });
  expect([await worker.entrypoint().props(), await admin.props()]).toEqual([{ own: true }, new Set([1n])]);
  expect(await admin.role()).toBe("admin");
  const response = await worker.entrypoint({ props: { a: 1 } }).fetch("https://api.test/page");
  expect(await response.json()).toEqual({ url: "https://api.test/page", props: { a: 1 } });
  expect(service.address).toMatch(/^127\.0\.0\.1:\d+$/);
  await expectEmptyTables(service);
});

test("says what it lacks when asked for another entrypoint, an object or one of Miniflare's services", async () => {
  const registryPath = folder();
  const { address } = await servedDev("api", Api, { registryPath });
  const worker = disposed(connectDev("api", { registryPath }));
  const messages = [
    worker.entrypoint({ entrypoint: "constructor" }).add(1, 2),
    worker.durableObjects("Cart").getByName("a").add(1, 2),
    disposed(connectDebugPort(address)).entrypoint("core:entry").add(1, 2),
  ].map(async (call) => (await failure(call)).message);
  expect(await Promise.all(messages)).toEqual([
    'The Node service "api" has no entrypoint "constructor". Add it to the exports option of serveDev().',
    'The Node service "api" cannot hold Durable Objects, such as "Cart". Run those in a Worker.',
    'The Node service "api" takes only calls and fetches.',
  ]);
});

test("stands in the registries of wrangler and of Vite, and leaves both before it waits for running calls", async () => {
  const registries = defaultRegistries();
  const [begun, gate] = [deferred(), deferred()];
  class Slow extends WorkerEntrypoint {
    wait() {
      begun.resolve();
      return gate;
    }
  }
  const service = await servedDev("slow", Slow);
  expect(registries.map((registry) => readdirSync(registry))).toEqual([["slow"], ["slow"]]);
  const call = disposed(connectDev("slow")).entrypoint().wait();
  await begun;
  const closed = service.close();
  expect(registries.map((registry) => readdirSync(registry))).toEqual([[], []]);
  gate.resolve("finished");
  expect(await call).toBe("finished");
  await closed;
  expect(stats(service).connections).toBe(0);
});

test("never takes a live Worker's name, though its port be closed for a reload, and takes a stale one", async () => {
  const [wranglers, vites] = defaultRegistries();
  register(vites, "api", "127.0.0.1:1");
  const theirs = readFileSync(join(vites, "api"), "utf8");
  await expect(serveDev("api", Api)).rejects.toThrow('Another Worker named "api" is running.');
  expect([existsSync(join(wranglers, "api")), readFileSync(join(vites, "api"), "utf8")]).toEqual([false, theirs]);
  age(join(vites, "api"), 100);
  const outcomes = await Promise.allSettled([servedDev("api", Api), servedDev("api", Api)]);
  expect(outcomes.map(({ status }) => status).sort()).toEqual(["fulfilled", "rejected"]);
  await expect(serveDev("api", Api)).rejects.toThrow("Another Worker");
  expect(await disposed(connectDev("api")).entrypoint().add(1, 2)).toBe(3);
});

test("removes its entry when the process exits, and takes over at once from a process that was killed", async () => {
  const registryPath = folder();
  const program = bundled("test/node/dev/serves-until-told.ts");
  for (const end of [(child) => child.stdin.end(), (child) => child.kill("SIGKILL")]) {
    expect(readdirSync(registryPath)).toEqual([]);
    const { child, exited, printed } = started(process.execPath, [program, registryPath]);
    await printed(/serving/);
    end(child);
    await exited;
  }
  expect(readdirSync(registryPath)).toEqual(["api"]);
  await servedDev("api", Api, { registryPath });
  expect(await disposed(connectDev("api", { registryPath })).entrypoint().add(1, 2)).toBe(3);
});

test("keeps its entry fresh, writes it again if it has gone, and leaves another owner's alone", async () => {
  const registry = folder();
  const file = join(registry, "api");
  const warnings = [];
  const registration = new Registration("api", [registry], "127.0.0.1:1", ({ message }) => warnings.push(message));
  await registration.claim();
  onTestFinished(() => registration.withdraw());
  const ours = readFileSync(file, "utf8");
  age(file, 80);
  registration.refresh();
  expect(Date.now() - statSync(file).mtimeMs).toBeLessThan(40_000);
  rmSync(file);
  registration.refresh();
  expect(readFileSync(file, "utf8")).toBe(ours);

  writeFileSync(file, '{"instanceId":"theirs"}');
  registration.refresh();
  registration.refresh();
  registration.withdraw();
  expect(readFileSync(file, "utf8")).toContain("theirs");
  expect(warnings).toEqual([expect.stringContaining('Another Worker named "api"')]);
});

test("refuses a name that is no file's, and options that it does not have", async () => {
  const registryPath = folder();
  for (const name of ["../api", "a/b", ".", "__internal", "two words"]) {
    await expect(serveDev(name, Api, { registryPath })).rejects.toThrow("cannot name a Worker");
  }
  await expect(serveDev(Api, { registryPath })).rejects.toThrow("by name");
  await expect(serveDev("api", Api, { registryPath, address: "*:0" })).rejects.toThrow("address");
  await expect(serveDev("api", new Api(), { registryPath })).rejects.toThrow("Pass the class itself");
  expect(readdirSync(registryPath)).toEqual([]);
});
