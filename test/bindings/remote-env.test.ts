import { createConnection, createServer, type Socket } from "node:net";
import { bind, stats, withCallOptions } from "capnp-jsrpc";
import { connect, connectDebugPort, connectDev, remoteEnv, serveDev } from "capnp-jsrpc/node";
import { buildSync } from "esbuild";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { PROTOCOL } from "../../src/bindings/protocol.js";
import { startWorkerd, type Workerd } from "../../src/launcher/workerd.js";
import { register } from "../node/dev/support.js";
import { repository } from "../node/programs.js";
import { Api, deferred, disposed, expectEmptyTables, failure, folder, listening, workerd } from "../node/support.js";
import { current, dualGateOn, oldestFlags, optionsFor, sink } from "../support/releases.js";

// D1, KV, R2, queues and workflows take Miniflare's simulators, so test/system/env.test.ts has those.

const SOURCE = `
import { DurableObject } from "cloudflare:workers";
import { acceptRpc, EnvGateway } from "./src/workers.ts";
export { EnvGateway };
export const Narrow = EnvGateway.only("COLOR", "LOG").only("COLOR", "SECRET");
export class Log extends DurableObject {
  entries = [];
  append(entry) { this.entries.push(entry); }
  read() { return this.entries; }
  identity() { return [String(this.ctx.id), this.ctx.id.name]; }
  text(stream) { return new Response(stream).text(); }
  async wake(ms) { await this.ctx.blockConcurrencyWhile(() => scheduler.wait(ms)); }
  async connect({ readable }) { await new Response(readable).text(); }
  crash() { this.ctx.abort("crashed"); }
  crashOther() { return this.env.LOG.getByName("other").crash(); }
}
class Meter {
  unit = "kWh";
  dials = { read: (n) => n * 2 };
  get broken() { throw new Error("no value"); }
  async total(...parts) { return parts.reduce((a, b) => a + b); }
  self() { return this; }
  writeDataPoint() { throw new TypeError("Too many indexes."); }
}
class Queue {
  send(body) { return body; }
  sendBatch() {}
}
export class Queued extends EnvGateway {
  constructor(ctx) { super(ctx, { QUEUE: new Queue() }); }
}
export default {
  async fetch(request, env, ctx) {
    const { pathname } = new URL(request.url);
    const options = { env: { ...env, METER: new Meter() }, authorize: pathname.startsWith("/open") ? undefined : () => true };
    const target = { "/": EnvGateway, "/open-binding": ctx.exports.EnvGateway }[pathname] ?? Narrow;
    return acceptRpc(request, target, options).catch((error) => new Response(error.message));
  },
};`;

const { text } = buildSync({
  stdin: { contents: SOURCE, resolveDir: repository },
  bundle: true,
  external: ["cloudflare:workers"],
  format: "esm",
  target: "es2022",
  write: false,
}).outputFiles[0];

const CONFIG = {
  modules: { "worker.js": text },
  debugPort: true,
  durableObjects: { LOG: "Log" },
  extra: {
    bindings: [
      '(name = "COLOR", text = "teal")',
      '(name = "SECRET", text = "hush")',
      '(name = "BLOB", data = "\\x01")',
    ],
  },
};

const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

describe.each([sink, dualGateOn, current])("an EnvGateway in $name", (release) => {
  let running: Workerd;
  beforeAll(async () => {
    running = await startWorkerd({
      ...optionsFor(release, release === dualGateOn ? oldestFlags : undefined),
      ...CONFIG,
    });
  });
  afterAll(() => running.stop());

  function open(entrypoint = "EnvGateway", address = running.debugAddress) {
    const autogates = { "rpc-use-external-pusher": release.accepts.includes(true) };
    return disposed(connectDebugPort(address, { autogates })).entrypoint("main", { entrypoint });
  }

  test("gives values and objects, and holds nothing once they are idle", async () => {
    const gateway = open();
    const { COLOR, BLOB, LOG } = await remoteEnv(gateway);
    expect([COLOR, [...new Uint8Array(BLOB)]]).toEqual(["teal", [1]]);
    expect(await LOG.getByName("a").text(new Response("streamed").body)).toBe("streamed");
    expect(await LOG.getByName("a").read()).toEqual([]);
    await expectEmptyTables(gateway);
  });

  test("keeps an object's calls in order across pauses, while an earlier one is still waiting", async () => {
    const stub = (await remoteEnv(open())).LOG.getByName("order");
    const calls = [stub.wake(350)];
    for (let n = 0; n < 4; n++) {
      calls.push(stub.append(n));
      await pause(n * 60);
    }
    await Promise.all(calls);
    expect(await stub.read()).toEqual([0, 1, 2, 3]);
  });

  test("keeps a stub broken after its object's reset, but not after another's that it passed on", async () => {
    const gateway = open();
    const { LOG } = await remoteEnv(gateway);
    const [doomed, witness] = [LOG.getByName("doomed"), LOG.getByName("witness")];
    const errors = await Promise.all([doomed.crash(), doomed.append(1), witness.crashOther()].map(failure));
    await expectEmptyTables(gateway);
    errors.push(await failure(doomed.append(2)), await failure(doomed.fetch("http://a.test/")));
    errors.push(await failure(doomed.fetch("http://a.test/", { headers: { upgrade: "websocket" } })));
    errors.push(await failure(doomed.connect("a.test:1").opened));
    expect(errors.map(({ message }) => message)).toEqual(Array(7).fill("crashed"));
    const flagged = release === dualGateOn ? errors.slice(3) : errors;
    expect(flagged.filter(({ durableObjectReset }) => !durableObjectReset)).toEqual([]);
    expect([await witness.read(), await LOG.getByName("doomed").read()]).toEqual([[], []]);
  });

  test("runs an operation before it has heard anything back, so that takes one round trip", async () => {
    let fromWorker: Socket;
    const relay = createServer((client) => {
      fromWorker = createConnection({ host: "127.0.0.1", port: Number(running.debugAddress.split(":")[1]) });
      client
        .on("close", () => fromWorker.destroy())
        .pipe(fromWorker)
        .pipe(client);
    });
    const [relayed, direct] = await Promise.all([
      remoteEnv(open("EnvGateway", await listening(relay))),
      remoteEnv(open()),
    ]);
    fromWorker.pause();
    const call = relayed.LOG.getByName("trip").append("there");
    await expect.poll(async () => await direct.LOG.getByName("trip").read()).toEqual(["there"]);
    fromWorker.resume();
    await call;
  });

  test("hands out only what every allow-list names, whatever is asked for", async () => {
    const narrow = open("Narrow");
    expect(await remoteEnv(narrow)).toEqual({ COLOR: "teal" });
    const address = { binding: "LOG", object: { name: "a", home: "LOG" } };
    for (const call of [
      narrow.openApi("SECRET"),
      narrow.openStub(address),
      narrow.objectId(address.object),
      narrow.uniqueIds("LOG"),
    ]) {
      expect((await failure(call)).message).toMatch("does not hand out");
    }
    using color = narrow.openApi("COLOR");
    expect((await failure(color.run([["constructor"]]))).message).toMatch("cannot be reached");
    expect((await narrow.fetch("http://a.test/")).status).toBe(404);
  });
});

describe("over a WebSocket", () => {
  let running: Workerd;
  beforeAll(async () => {
    running = await startWorkerd({ ...optionsFor(current), ...CONFIG });
  });
  afterAll(() => running.stop());
  const open = (path = "/", options = {}) => disposed(connect(`ws://${running.addresses.http}${path}`, options));

  test("a gateway is not served without authorize, though it be narrow, or come from ctx.exports", async () => {
    for (const path of ["/open", "/open-binding"]) {
      expect(await (await fetch(`http://${running.addresses.http}${path}`)).text()).toMatch("needs authorize");
    }
    expect(await remoteEnv(open("/narrow"))).toEqual({ COLOR: "teal" });
  });

  test("a binding of an unknown kind has its data, its methods and its parts", async () => {
    const { METER } = await remoteEnv(open());
    expect([METER.unit, await METER.total(1, 2), await METER.dials.read(4)]).toEqual(["kWh", 3, 8]);
    expect([await METER.self().total(3, 4), (await METER.self()).unit]).toEqual([7, "kWh"]);
  });

  test("a binding is refused as an argument, where it would arrive empty", async () => {
    const { LOG, METER } = await remoteEnv(open());
    for (const binding of [METER, LOG]) {
      expect((await failure(LOG.getByName("a").append({ binding }))).name).toBe("DataCloneError");
    }
  });

  test("a data point that fails is a warning, since nobody awaits it", async () => {
    const warning = deferred();
    const { METER } = await remoteEnv(open("/", { onWarning: warning.resolve }));
    METER.writeDataPoint({});
    expect((await warning).cause.message).toBe("Too many indexes.");
  });

  test("a tunnel that is aborted, or loses its connection, never reads as ended", async () => {
    const gateway = open();
    const stub = (await remoteEnv(gateway)).LOG.getByName("tunnels");
    const aborted = stub.connect("a.test:1");
    await aborted.opened;
    await aborted.writable.abort(new Error("Enough."));
    expect((await failure(aborted.readable.getReader().read())).message).toBe("Enough.");
    await expectEmptyTables(gateway);
    const lost = stub.connect("a.test:2");
    await lost.opened;
    gateway[Symbol.dispose]();
    await Promise.all([lost.closed, lost.readable.getReader().read()].map(failure));
  });

  test("the text of a name's id must be awaited, and the error says so", async () => {
    const { LOG } = await remoteEnv(open());
    const id = LOG.idFromName("ada");
    expect(() => String(id)).toThrow("cannot be had synchronously. Await the id");
    expect(await LOG.get(id).identity()).toEqual([String(await id), "ada"]);
    expect(id.equals(LOG.idFromString(String(id)))).toBe(true);
    expect(() => LOG.newUniqueId({ jurisdiction: "eu" })).toThrow("synchronously");
  });

  test("unique ids are fetched ahead, and the error says so when they run out", async () => {
    const { LOG } = await remoteEnv(open());
    const ids = new Set();
    for (let round = 0; round < 6; round++) {
      for (let n = 0; n < 64; n++) ids.add(String(LOG.newUniqueId()));
      await LOG.getByName("a").read();
    }
    expect(ids.size).toBe(384);
    expect(() => Array.from({ length: 300 }, () => LOG.newUniqueId())).toThrow("synchronously");
  });

  test("a call on a stub takes the options of withCallOptions", async () => {
    const stub = (await remoteEnv(open())).LOG.getByName("slow");
    expect((await failure(withCallOptions(stub, { timeoutMs: 1 }).wake(200))).name).toBe("TimeoutError");
    expect(await stub.read()).toEqual([]);
  });

  test("operations fail once the binding has been disposed of", async () => {
    const gateway = open();
    const { METER, LOG } = await remoteEnv(gateway);
    gateway[Symbol.dispose]();
    await expect(METER.total(1)).rejects.toThrow("after being disposed");
    expect((await failure(LOG.getByName("a").read())).message).toMatch("after being disposed");
    expect(stats(gateway).connections).toBe(0);
  });

  test("connectDev waits for a Worker that is starting, and keeps the order of the calls made meanwhile", async () => {
    const registryPath = folder();
    const worker = disposed(connectDev("main", { registryPath }));
    const log = worker.durableObjects("Log").getByName("early");
    const calls = Promise.all([worker.env(), log.append(1), log.append(2)]);
    await pause(120);
    register(registryPath, "main", running.debugAddress);
    log.append(3);
    expect([(await calls)[0].COLOR, await log.read()]).toEqual(["teal", [1, 2, 3]]);
    await expectEmptyTables(worker);
  });

  test("connectDev works out a namespace's key, so its ids are synchronous and checked", async () => {
    const registryPath = folder();
    register(registryPath, "main", running.debugAddress);
    const { LOG } = await disposed(connectDev("main", { registryPath })).env();
    expect(await LOG.getByName("ada").identity()).toEqual([String(LOG.idFromName("ada")), "ada"]);
    expect(new Set(Array.from({ length: 300 }, () => String(LOG.newUniqueId()))).size).toBe(300);
    expect(() => LOG.idFromString("0".repeat(64))).toThrow("not valid for this namespace");
  });
});

test.each([sink, current])("without the export, the error shows the line to add, on $name", async (release) => {
  const registryPath = folder();
  register(registryPath, "main", (await workerd({ debugPort: true }, release)).debugAddress);
  const error = await failure(disposed(connectDev("main", { registryPath })).env());
  expect(error.message).toContain('export { EnvGateway } from "capnp-jsrpc/gateway";');
  expect(error.retryable).toBe(undefined);
});

test.each([
  ["queues_json_messages", "1970-01-01T00:00:00.000Z"],
  ["no_queues_json_messages", new Date(0)],
])("under %s, a queue's message keeps what that format keeps of an instance", async (flag, at) => {
  const { debugAddress } = await workerd({ ...CONFIG, compatibilityFlags: [flag] });
  const { QUEUE } = await remoteEnv(
    disposed(connectDebugPort(debugAddress)).entrypoint("main", { entrypoint: "Queued" }),
  );
  expect(await QUEUE.send(Object.assign(new (class Order {})(), { at: new Date(0) }))).toEqual({ at });
});

test("env() waits out a reload and a Vite that is starting, and then names the Workers that are running", async () => {
  const registryPath = folder();
  const faults = [
    Object.assign(new Error("Cut off."), { retryable: true }),
    new Error("Parent environment not initialized"),
    new Error('Module runner not initialized for environment: "shop"'),
  ];
  function describeEnv() {
    if (faults.length > 0) throw faults.shift();
    return { protocol: PROTOCOL, bindings: [["READY", { kind: "value", value: true }]], exportNames: [] };
  }
  await using _vite = await serveDev("shop", {}, { registryPath, exports: { EnvGateway: { describeEnv } } });
  expect(await disposed(connectDev("shop", { registryPath })).env()).toEqual({ READY: true });
  const absent = disposed(connectDev("shoe", { registryPath, limits: { handshakeTimeoutMs: 100 } }));
  await expect(absent.env()).rejects.toThrow("These are running: shop.");
});

test("remoteEnv says when it was not given a gateway of its own release", async () => {
  await expect(remoteEnv("wss://shop.example")).rejects.toThrow("takes a binding");
  await expect(remoteEnv(disposed(bind(Api)))).rejects.toThrow("does not lead to an EnvGateway");
  await expect(remoteEnv(disposed(bind({ describeEnv: () => ({ protocol: 0 }) })))).rejects.toThrow("another release");
});
