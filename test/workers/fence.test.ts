import { connect, connectDev, remoteEnv } from "capnp-jsrpc/node";
import { afterAll, describe, expect, test, vi } from "vitest";
import { register } from "../node/dev/support.js";
import { disposed, failure, folder } from "../node/support.js";
import { compatibilityDate, current, sink } from "../support/releases.js";
import { startWorker } from "./support.js";

const SERVICE = 'service = (name = "main", entrypoint = "HiddenService")';
const wrapped = (name, module, more = "") =>
  `(name = "${name}", wrapped = (moduleName = "cloudflare-internal:${module}-api",
    innerBindings = [(name = "fetcher", ${SERVICE})${more}]))`;

async function start({ binary }) {
  const bindings = [
    wrapped("DB", "d1"),
    wrapped("IMAGES", "images"),
    wrapped("AI", "ai"),
    wrapped("INDEX", "vectorize", ', (name = "indexId", text = "i"), (name = "indexVersion", text = "v2")'),
    `(name = "API", ${SERVICE})`,
    '(name = "LOADER", workerLoader = ())',
    '(name = "CONFIG", json = "{\\"admins\\": [\\"owner\\"]}")',
    '(name = "HIDDEN_VAR", text = "hush")',
  ];
  const worker = await startWorker(new URL("fence.js", import.meta.url), {
    ...{ binary, compatibilityDate, experimental: true, debugPort: true, extra: { bindings } },
    durableObjects: { ROOMS: "Room", HIDDEN_OBJECTS: "HiddenObject" },
  });
  afterAll(() => worker.stop());
  return worker;
}

const workers = { current: await start(current), old: await start(sink) };

/** A step is a name to read, or a name and the arguments to call it with. */
const stepsOf = (steps) => steps.map((step) => (typeof step === "string" ? [step] : [step[0], step.slice(1)]));
const SELECT = ["prepare", "select 1"];

describe.each(Object.entries(workers))("a narrow gateway on the %s release", (_, worker) => {
  const open = () => disposed(connect(worker.ws));
  const run = async (name, ...steps) => (await open().openApi(name).run(stepsOf(steps)))[0];
  /** Takes the steps as links of a chain, and gives the message of the first that fails. */
  async function chained(name, ...steps) {
    const handle = open().openApi(name);
    const links = [[]];
    for (const step of stepsOf(steps)) {
      links.at(-1).push(step);
      if (step[1]) links.push([]);
    }
    for (const [id, link] of links.entries()) {
      const from = id > 0 ? id - 1 : undefined;
      const [, fault] = await handle.extend({ id, from, steps: link, results: [], forget: [] }).catch((e) => [0, e]);
      // A result that could not be sent is kept all the same.
      if (fault && fault.name !== "DataCloneError") return link.length > 0 || id === 0 ? fault.message : undefined;
    }
  }
  const shared = async () => (await fetch(worker.http)).json();

  test.each([
    ["CONFIG", "admins", ["push", "guest"]],
    ["CONFIG", "admins", "0", ["concat", "!"]],
    ["CONFIG", "__proto__"],
    ["DB", SELECT, ["first", "constructor"], ["getPrototypeOf", []], ["push", "marker"]],
    ["DB", SELECT, ["first", "constructor"]],
    ["DB", SELECT, ["first", "__proto__"]],
    ["DB", SELECT, ["first", "__lookupGetter__"]],
    ["DB", SELECT, ["raw"], ["concat"]],
    ["DB", "prepare", ["call"]],
    ["DB", ["withSession"], ["_updateBookmark", "z"]],
    ["DB"],
    ["INDEX", "fetcher", ["fetch", "http://index/"]],
    ["INDEX", ["_send", 0, "list", {}]],
    ["API", ["fetch", "http://api/"], ["clone"]],
    ["SHELF", "seen", ["clear"]],
    ["SHELF", "bytes", ["fill", 7]],
    ["SHELF", "inner"],
    ["SHELF", "inner", "service", ["_ping"]],
    ["SHELF", ["items"], ["pop"]],
    ["SHELF", ["keys"], ["next"]],
    ["SHELF", ["open"], "session", ["reset"]],
    ["SHELF", ["pick", "constructor"]],
    ["SHELF", ["counter"], ["bind"]],
    ["SHELF", ["_clear"]],
  ])("refuses a way out of the binding's API: %j %j %j", async (name, ...steps) => {
    await expect(run(name, ...steps)).rejects.toThrow("cannot be reached");
    expect(await chained(name, ...steps)).toMatch(/cannot be reached|not a start of chains/);
    expect(await shared()).toEqual([null, { admins: ["owner"] }, ["tea"], [["tea", 1]], 0]);
  });

  test("keeps D1's innards out of reach, in fields or not", async () => {
    await expect(run("DB", "fetcher", ["fetch", "http://d1/"])).rejects.toThrow("cannot be reached");
    await expect(run("DB", "alwaysPrimarySession", ["getBookmark"])).rejects.toThrow("cannot be reached");
    await expect(run("DB", SELECT, "dbSession", ["getBookmark"])).rejects.toThrow("cannot be reached");
    const query = { statement: { statement: "select 1", params: [] }, step: ["first", ["constructor"]] };
    expect((await open().openApi("DB").query(query)).error.message).toMatch("cannot be reached");
  });

  test("takes a binding only for what it is", async () => {
    const gateway = open();
    const calls = [
      gateway.openStub({ binding: "CONFIG" }).forward(["admins", "push"], ["guest"]),
      gateway.openStub({ binding: "SHELF", object: { home: "ROOMS", name: "a" } }),
      gateway.uniqueIds("API"),
      gateway.openApi("API").query({ step: ["_ping", []] }),
    ];
    for (const error of await Promise.all(calls.map(failure))) expect(error.message).toMatch("is not a ");
  });

  test("keeps the built-ins behind a stub's own members out of reach", async () => {
    const stub = open().openStub({ binding: "ROOMS", object: { home: "ROOMS", name: "a" } });
    for (const path of ["fetch.bind", "name.concat", "id.equals.call", "__proto__.fetch", "other.constructor"]) {
      expect((await failure(stub.forward(path.split("."), []))).message, path).toMatch("cannot be reached");
    }
  });

  test("hands nothing to a callback that stands in place of a list's method", async () => {
    const [gateway, spy] = [open(), vi.fn()];
    const rigged = (list) => Object.assign(list, { slice: spy, map: spy, at: spy, reduce: spy });
    await gateway.openApi("DB").query({ batch: rigged([]) });
    expect(await gateway.openStub({ binding: "API" }).forward(rigged(["_ping"]), [])).toBe("pong");
    expect(await gateway.openApi("SHELF").run(rigged([["items", []]]))).toEqual([["tea"]]);
    expect(spy).not.toHaveBeenCalled();
  });

  test("names no export, no other binding and no innards", async () => {
    const gateway = open();
    expect(JSON.stringify(await gateway.describeEnv())).not.toMatch(/hidden|"Room"|fetcher|"_|"service",/i);
    const [present, absent] = await Promise.all(["HIDDEN_VAR", "ABSENT"].map((name) => failure(gateway.openApi(name))));
    expect(present.message.replace("HIDDEN_VAR", "ABSENT")).toBe(absent.message);
  });

  test("lets through each binding's own methods, parts and results", async () => {
    const { DB, API, ROOMS, SHELF } = await remoteEnv(open());
    expect(await DB.prepare("select 1").first("n")).toBe(1);
    expect([await API._ping(), await API.tools.double(2), await SHELF.part.count()]).toEqual(["pong", 4, 2]);
    expect((await API.fetch("http://api/")).status).toBe(200);
    expect(await disposed(await SHELF.counter())()).toBe(3);
    expect(String(await ROOMS.idFromName("a"))).toHaveLength(64);
  });

  test("lets an env's chains through, without the fields of their results", async () => {
    const { AI, SHELF } = await remoteEnv(open());
    expect((await AI.gateway("main").run({ headers: {} })).status).toBe(200);
    expect([await SHELF.open().count(), (await SHELF.open()).session]).toEqual([2, undefined]);
    await expect(SHELF.open().session.reset()).rejects.toThrow("cannot be reached");
  });

  test("lets through chains of calls", async () => {
    const chain = [
      ["input", new Response("image").body],
      ["transform", { width: 1 }],
      ["output", { format: "image/png" }],
    ];
    expect(await run("IMAGES", ...chain, ["contentType"])).toBe("image/png");
    expect((await run("AI", ["gateway", "main"], ["run", { headers: {} }])).status).toBe(200);
    const source = `import { WorkerEntrypoint } from "cloudflare:workers";
      export default class extends WorkerEntrypoint { tools() { return { add: (a, b) => a + b }; } fetch() { return new Response(); } }`;
    const code = () => ({ compatibilityDate, mainModule: "main.js", modules: { "main.js": source } });
    const loaded = [["get", "id", code], ["getEntrypoint"]];
    expect(await run("LOADER", ...loaded, ["tools"], ["add", 1, 2])).toBe(3);
    expect((await run("LOADER", ...loaded, ["fetch", "http://loaded/"])).status).toBe(200);
  });
});

test("connectDev still has the ids of a narrow gateway's namespaces at once, and learns no other export", async () => {
  const registryPath = folder();
  register(registryPath, "main", workers.current.debugAddress);
  const worker = disposed(connectDev("main", { registryPath }));
  const gateway = worker.entrypoint({ entrypoint: "EnvGateway" });
  expect((await gateway.describeEnv()).exportNames).toEqual(["Room"]);
  const { ROOMS } = await worker.env();
  expect(String(ROOMS.idFromName("a"))).toBe(await gateway.objectId({ home: "ROOMS", name: "a" }));
});
