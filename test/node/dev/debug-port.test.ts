import { utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { onBroken, stats } from "capnp-jsrpc";
import { connectDebugPort, connectDev } from "capnp-jsrpc/node";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { linkStats } from "../../../src/jsrpc/service/stats.js";
import { referenceOf } from "../../../src/jsrpc/stubs/reference.js";
import { startWorkerd, type Workerd } from "../../../src/launcher/workerd.js";
import { current, dualGateOn, optionsFor, sink } from "../../support/releases.js";
import { Api, deferred, disposed, expectEmptyTables, failure, folder, served, workerd } from "../support.js";
import { defaultRegistries, register } from "./support.js";

const source = (version) => `
import { DurableObject, WorkerEntrypoint } from "cloudflare:workers";
export class Log extends DurableObject {
  entries = [];
  append(entry) { this.entries.push(entry); }
  read() { return this.entries; }
  ownId() { return this.ctx.id.toString(); }
  crash() { this.ctx.abort("crashed"); }
  fetch(request) { this.entries.push(Number(new URL(request.url).search.slice(1))); return new Response(); }
}
export class Admin extends WorkerEntrypoint {
  props() { return this.ctx.props; }
  idOf(name) { return this.env.LOG.idFromName(name).toString(); }
  newId() { return this.env.LOG.newUniqueId().toString(); }
  read(id) { return this.env.LOG.get(this.env.LOG.idFromString(id)).read(); }
  text(stream) { return new Response(stream).text(); }
}
export default class extends WorkerEntrypoint {
  version() { return ${version}; }
}`;
const config = (version) => ({ modules: { "w.js": source(version) }, debugPort: true, durableObjects: { LOG: "Log" } });

describe.each([sink, dualGateOn, current])("the debug port of $name", (release) => {
  let running: Workerd;
  beforeAll(async () => {
    running = await startWorkerd({ ...optionsFor(release), ...config(1) });
  });
  afterAll(() => running.stop());

  function open() {
    const autogates = { "rpc-use-external-pusher": release.accepts.includes(true) };
    const port = disposed(connectDebugPort(running.debugAddress, { autogates }));
    const logs = port.durableObjects("main", "Log", { uniqueKey: "main-Log" });
    return { port, logs, admin: port.entrypoint("main", { entrypoint: "Admin" }) };
  }

  test("reaches default and named entrypoints over one connection, and leaves nothing held", async () => {
    const { port, admin } = open();
    expect(await port.entrypoint("main").version()).toBe(1);
    expect(await port.entrypoint("main", { entrypoint: "default" }).version()).toBe(1);
    expect(await admin.text(new Response("streamed").body)).toBe("streamed");
    expect(stats(port).connections).toBe(1);
    await expectEmptyTables(port);
  });

  test("passes props that JSON cannot hold", async () => {
    const { port, admin } = open();
    const props = { roles: new Set(["admin"]), since: new Date(5), quota: 10n };
    expect(await port.entrypoint("main", { entrypoint: "Admin", props }).props()).toEqual(props);
    expect(await admin.props()).toEqual({});
  });

  test("names a service or entrypoint that is missing, and goes on working", async () => {
    const { port } = open();
    expect((await failure(port.entrypoint("nowhere").version())).message).toMatch(/nowhere|not found/);
    expect((await failure(port.entrypoint("main", { entrypoint: "Nothing" }).version())).message).toMatch(
      /Nothing|not found/,
    );
    expect(
      (await failure(port.durableObjects("main", "Nothing", { uniqueKey: "k" }).getByName("a").read())).message,
    ).toMatch(/Nothing|not found/);
    expect(await port.entrypoint("main").version()).toBe(1);
    await expectEmptyTables(port);
  });

  test("makes the ids that the Worker makes", async () => {
    const { logs, admin } = open();
    for (const name of ["a", "", "é€😀", "half \ud83d of \ude00\ud83d", "x".repeat(2000)]) {
      const stub = logs.getByName(name);
      const id = await admin.idOf(name);
      expect([String(stub.id), await stub.ownId(), stub.id.name, stub.name]).toEqual([id, id, name, name]);
    }
    const theirs = await admin.newId();
    expect(await logs.get(logs.idFromString(theirs)).ownId()).toBe(theirs);
    const ours = logs.newUniqueId();
    await logs.get(ours).append("seen");
    expect(await admin.read(String(ours))).toEqual(["seen"]);
  });

  test("keeps the calls on one object's stub in order, from its waking on", async () => {
    const { port, logs } = open();
    const stub = logs.get(logs.newUniqueId());
    const numbers = Array.from({ length: 300 }, (_, n) => n);
    const calls = [];
    for (const n of numbers) {
      calls.push(stub.append(n));
      if (n % 37 === 0) await new Promise(setImmediate);
    }
    await Promise.all(calls);
    expect(await stub.read()).toEqual(numbers);
    await Promise.all(numbers.slice(0, 20).map((n) => (n % 3 ? stub.fetch(`http://a.test/?${n}`) : stub.append(n))));
    expect((await stub.read()).slice(300)).toEqual(numbers.slice(0, 20));
    await expectEmptyTables(port);
  });

  test("keeps a stub broken once its object has reset, and a new stub reaches the fresh object", async () => {
    const { port, logs } = open();
    const [stub, idle] = [logs.getByName("crashes"), logs.getByName("crashes")];
    await idle.append(1);
    const calls = [stub.append(2), stub.crash(), stub.append(3), stub.fetch("http://a.test/?4")];
    const [before, ...behind] = await Promise.allSettled(calls);
    expect(before.status).toBe("fulfilled");
    expect(behind.map(({ reason }) => reason?.message)).toEqual(["crashed", "crashed", "crashed"]);
    expect(behind.map(({ reason }) => reason.durableObjectReset)).toEqual([true, true, true]);
    for (const broken of [stub, idle]) expect((await failure(broken.append(5))).message).toBe("crashed");
    expect(await logs.getByName("crashes").read()).toEqual([]);
    await expectEmptyTables(port);
  });

  test("lets go of an object whose stub was collected or disposed of", async () => {
    const { port, logs } = open();
    const { peers } = referenceOf(port.entrypoint("main")).destination.link;
    const held = () => linkStats({ peers }).questions;
    const kept = logs.getByName("kept");
    await Promise.all([kept.read(), ...["a", "b", "c"].map((name) => logs.getByName(name).read())]);
    await expect.poll(() => globalThis.gc() ?? held()).toBe(1);
    kept[Symbol.dispose]();
    await expect.poll(held).toBe(0);
  });

  test("ends one binding when that is disposed, and all when the port is", async () => {
    const { port, admin, logs } = open();
    admin[Symbol.dispose]();
    expect((await failure(admin.props())).message).toMatch("after being disposed");
    await expect(admin.fetch("http://a.test/")).rejects.toThrow("after being disposed");
    expect(await logs.getByName("b").read()).toEqual([]);
    port[Symbol.dispose]();
    expect((await failure(logs.getByName("b").read())).message).toMatch("after being disposed");
    expect(stats(port).connections).toBe(0);
  });
});

test("ids are checked, and compared, without a connection", () => {
  const port = disposed(connectDebugPort("127.0.0.1:1"));
  const logs = port.durableObjects("main", "Log", { uniqueKey: "main-Log" });
  expect(() => port.durableObjects("main", "Log")).toThrow("needs { uniqueKey }");
  const id = logs.idFromName("a");
  expect(logs.idFromString(String(id).toUpperCase()).equals(id)).toBe(true);
  expect(logs.idFromName("b").equals(id)).toBe(false);
  expect(() => logs.idFromString("a")).toThrow("64 hex digits");
  expect(() => logs.get("a")).toThrow("getByName");
  expect(() => logs.jurisdiction("eu")).toThrow("not implemented in workerd");
  expect(() => logs.idFromName(1)).toThrow("must be a string");
  expect(() => port.durableObjects("main", "Other", { uniqueKey: "main-Other" }).get(id)).toThrow(
    'uniqueKey "main-Other"',
  );
  expect(() => port.entrypoint("main", { name: "Admin" })).toThrow("entrypoint, props");
  expect(() => port.entrypoint("main", { props: { run() {} } })).toThrow("function");
  expect(stats(port).connections).toBe(0);
});

test("an HTTP port is told apart from a debug port", async () => {
  const { address } = await served(Api);
  const error = await failure(disposed(connectDebugPort(address)).entrypoint("main").add(1, 2));
  expect([error.message, error.retryable]).toEqual([expect.stringContaining("Use connect()"), undefined]);
});

describe("connectDev", () => {
  test("follows a Worker across a reload, and holds a call that is made during it", async () => {
    const registryPath = folder();
    const [first, second] = await Promise.all([workerd(config(1)), workerd(config(2))]);
    register(registryPath, "main", first.debugAddress);
    const worker = disposed(connectDev("main", { registryPath }));
    const api = worker.entrypoint();
    const stub = worker.durableObjects("Log").getByName("a");
    expect([await api.version(), await stub.ownId()]).toEqual([1, String(stub.id)]);

    const broken = deferred();
    onBroken(worker, broken.resolve);
    await first.stop();
    expect((await broken).retryable).toBe(true);
    const during = [stub.append(1), stub.append(2), api.version()];
    setTimeout(() => writeFileSync(join(registryPath, "main"), "{"), 30);
    setTimeout(() => register(registryPath, "main", second.debugAddress), 150);
    expect((await Promise.all(during))[2]).toBe(2);
    expect(await stub.read()).toEqual([1, 2]);
    await expectEmptyTables(worker);
  });

  test("lists the running Workers for a wrong name, and leaves out stale ones", async () => {
    const registryPath = folder();
    const messageFor = async (name) =>
      (
        await failure(
          disposed(connectDev(name, { registryPath, limits: { handshakeTimeoutMs: 1 } }))
            .entrypoint()
            .version(),
        )
      ).message;
    expect(await messageFor("api")).toMatch(/None is running.*wrangler dev/);
    for (const name of ["shop", "auth", "old"]) register(registryPath, name, "127.0.0.1:1");
    utimesSync(join(registryPath, "old"), 1, 1);
    for (const name of ["api", "old", "./shop"]) {
      expect(await messageFor(name)).toContain(`No Worker named "${name}" is running. These are running: auth, shop.`);
    }
  });

  test("marks a failure as retryable only if a dev server that starts would mend it", async () => {
    const registryPath = folder();
    const errorFor = (name, path = registryPath) =>
      failure(
        disposed(connectDev(name, { registryPath: path, limits: { handshakeTimeoutMs: 1 } }))
          .entrypoint()
          .version(),
      );
    register(registryPath, "old", undefined);
    register(registryPath, "odd", "not an address");
    const errors = [await errorFor("absent"), await errorFor("old"), await errorFor("odd")];
    errors.push(await errorFor("old", join(registryPath, "old")));
    expect(errors.map(({ message, retryable }) => [message, retryable])).toEqual([
      [expect.stringContaining("No Worker named"), true],
      [expect.stringContaining("Update wrangler"), undefined],
      [expect.stringContaining("is not an address"), undefined],
      [expect.stringContaining("cannot be read"), undefined],
    ]);
  });

  test("searches the registries of wrangler and of Vite, and takes the file that was touched last", async () => {
    const [wranglers, vites] = defaultRegistries();
    const { debugAddress } = await workerd(config(1));
    register(wranglers, "main", undefined);
    utimesSync(join(wranglers, "main"), Date.now() / 1000 - 30, Date.now() / 1000 - 30);
    register(vites, "main", debugAddress);
    register(wranglers, "other", debugAddress);
    for (const name of ["main", "other"]) expect(await disposed(connectDev(name)).entrypoint().version()).toBe(1);
  });

  test("gives up on a Worker that is registered but gone", async () => {
    const registryPath = folder();
    const gone = await served(Api);
    await gone.close();
    register(registryPath, "main", gone.address);
    const worker = disposed(connectDev("main", { registryPath, limits: { handshakeTimeoutMs: 100 } }));
    expect((await failure(worker.entrypoint().version())).message).toMatch(/"main" is registered.*still runs/);
  });
});
