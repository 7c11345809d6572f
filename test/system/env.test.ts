import { execFile } from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { FixedLengthStream, onBroken, RpcTarget, WorkerEntrypoint } from "capnp-jsrpc";
import { connect, connectDev, remoteEnv, serveDev } from "capnp-jsrpc/node";
import { eq, sql } from "drizzle-orm";
import { drizzle } from "drizzle-orm/d1";
import { integer, sqliteTable, text } from "drizzle-orm/sqlite-core";
import { Hono } from "hono";
import pg from "pg";
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { deferred, expectEmptyTables, failure } from "../node/support.js";
import { eventually } from "../support/eventually.js";
import { collect } from "../support/link.js";
import { devProject } from "./dev-servers.js";
import { GROUPS, record } from "./env/operations.js";
import { startPostgres } from "./postgres-server.js";

const PATIENTLY = { timeout: 60_000, interval: 100 };

class Basket extends RpcTarget {
  add(count) {
    return count * 3;
  }
}

class Pricing extends WorkerEntrypoint {
  price(item) {
    return this.env.prices[item];
  }
  basket() {
    return new Basket();
  }
  ask(callback) {
    return callback("more");
  }
  async shout(stream) {
    return new Response((await new Response(stream).text()).toUpperCase()).body;
  }
  fail() {
    throw new RangeError("Sold out.");
  }
  async fetch(request) {
    return new Response(`${request.method} ${request.url} ${await request.text()}`);
  }
}

class Admin extends WorkerEntrypoint {
  props() {
    return this.ctx.props;
  }
}

const postgres = await startPostgres();
afterAll(postgres.stop);

describe.each(["wrangler", "vite"])("a project under %s", (kind) => {
  let [project, server, worker, inside, socket] = [];
  const envs = {};

  beforeAll(async () => {
    project = devProject("test/system/env", ["vite", "@cloudflare/vite-plugin"]);
    writeFileSync(join(project.root, ".dev.vars"), "SECRET=hush\n");
    project.env.CLOUDFLARE_HYPERDRIVE_LOCAL_CONNECTION_STRING_HYPERDRIVE = postgres.url;
    // This leaves a Worker that has the gateway alone, and nothing else of the library.
    if (kind === "vite")
      writeFileSync(join(project.root, "deployed.js"), "export const serveGateway = () => new Response();");
    server = await project[kind]();
    // With only the home folder to go by, each end must find the same registry by itself.
    const unset = { WRANGLER_REGISTRY_PATH: "", CLOUDFLARE_DEV_REGISTRY_PATH: "" };
    for (const [name, value] of Object.entries({ ...project.env, ...unset })) vi.stubEnv(name, value);
    worker = connectDev("shop");
    inside = worker.entrypoint({ entrypoint: "Inside" });
    await eventually(async () => await inside.edition(), PATIENTLY);
    envs["the debug port"] = await worker.env();
    if (kind === "vite") return;
    socket = connect(server.url.replace("http", "ws"), { headers: { authorization: "Bearer open" } });
    envs["a WebSocket"] = await remoteEnv(socket);
  }, 180_000);

  afterAll(async () => {
    for (const open of [worker, socket]) open?.[Symbol.dispose]();
    vi.unstubAllEnvs();
    await project?.[Symbol.asyncDispose]();
  });

  const ways = kind === "wrangler" ? ["the debug port", "a WebSocket"] : ["the debug port"];

  test.each(Object.keys(GROUPS))("the operations on %s give in Node what they give in the Worker", async (group) => {
    const control = await inside.record(group, "inside");
    // Equal failures everywhere would pass for agreement.
    const outcomes = Object.values(control);
    expect(outcomes.filter((outcome) => "gave" in outcome).length).toBeGreaterThan(outcomes.length / 2);
    for (const [index, way] of ways.entries()) {
      expect.soft(await record(group, envs[way], `outside-${index}`), `over ${way}`).toEqual(control);
    }
    // What was made from a stream stays in the Worker for as long as Node may use it.
    if (group === "images") await collect();
    await expectEmptyTables(worker);
    if (socket) await expectEmptyTables(socket);
  });

  test("pg reaches the database by Hyperdrive's connection string, and by its host and port", async () => {
    const { connectionString, host, port, user, password, database } = envs["the debug port"].HYPERDRIVE;
    for (const config of [{ connectionString }, { host, port, user, password, database }]) {
      const pool = new pg.Pool(config);
      const texts = ["a", "b", "c".repeat(2 << 20)];
      const results = await Promise.all(texts.map((text) => pool.query("SELECT $1::text AS text", [text])));
      expect(results.map(({ rows }, n) => rows[0].text === texts[n])).toEqual([true, true, true]);
      await pool.end();
    }
    await expectEmptyTables(worker);
  });

  test("D1's blobs travel as bytes, both ways", async () => {
    // As numbers, these would be three times the size, and over the limit.
    using limited = connectDev("shop", { limits: { maxValueBytes: 400_000 } });
    const blob = new Uint8Array(300_000).fill(200);
    const { DB } = await limited.env();
    expect(await DB.prepare("SELECT ? AS data").bind(blob).first("data")).toEqual(Array.from(blob));
  });

  test("R2 takes a stream whose length was lost on the way, and a long one that never had one", async () => {
    using bucket = worker.entrypoint({ entrypoint: "EnvGateway" }).openApi("BUCKET");
    const [stored] = await bucket.run([["put", ["lost", new Response("four").body]]], { length: 4 });
    expect(stored.fields.size).toBe(4);
    const body = new Response(new Uint8Array(3 << 20)).body;
    expect((await envs["the debug port"].BUCKET.put("long", body)).size).toBe(3 << 20);
  });

  test("a program ends by itself once its calls are done, and warnings name its own calls", async () => {
    const { stdout } = await promisify(execFile)(process.execPath, ["--expose-gc", "idle.mjs"], {
      cwd: project.root,
      env: project.env,
      timeout: 30_000,
    });
    expect(stdout.trim().split("\n").sort()).toEqual([
      expect.stringContaining("result of fetch() was never used"),
      expect.stringContaining("result of get() was never used"),
      "called back",
      "loaded",
    ]);
  });

  test("secrets arrive, and ids have their text at once", async () => {
    const { SECRET, CART } = envs["the debug port"];
    expect(SECRET).toBe("hush");
    expect(await CART.getByName("ada").identity()).toEqual({ id: CART.idFromName("ada").toString(), name: "ada" });
  });

  test.each(ways)("a service and an object take WebSockets over %s", async (way) => {
    for (const stub of [envs[way].TOOLS, envs[way].CART.getByName("ada")]) {
      const { webSocket } = await stub.fetch("https://shop.test/chat", { headers: { upgrade: "websocket" } });
      webSocket.accept();
      webSocket.send("hello");
      expect((await once(webSocket, "message"))[0].data).toBe("hello at https://shop.test/chat");
      webSocket.close();
    }
  });

  test.each(ways)("Drizzle's D1 driver runs unchanged over %s", async (way) => {
    const orders = sqliteTable("orders", {
      id: integer().primaryKey(),
      item: text().unique(),
      paid: integer({ mode: "boolean" }),
    });
    const db = drizzle(envs[way].DB);
    await db.run(sql`DROP TABLE IF EXISTS orders`);
    await db.run(sql`CREATE TABLE orders (id INTEGER PRIMARY KEY, item TEXT UNIQUE, paid INTEGER)`);
    expect(await db.insert(orders).values({ item: "tea", paid: false }).returning()).toEqual([
      { id: 1, item: "tea", paid: false },
    ]);
    const [, , all] = await db.batch([
      db.insert(orders).values({ item: "jam" }),
      db.update(orders).set({ paid: true }).where(eq(orders.item, "tea")),
      db.select().from(orders),
    ]);
    expect(all.map(({ item, paid }) => [item, paid])).toEqual([
      ["tea", true],
      ["jam", null],
    ]);
    const byId = drizzle(envs[way].DB.withSession())
      .select()
      .from(orders)
      .where(eq(orders.id, sql.placeholder("id")))
      .prepare();
    expect((await byId.get({ id: 2 })).item).toBe("jam");
    expect((await failure(db.insert(orders).values({ item: "tea" }))).cause.message).toMatch(/^D1_ERROR: UNIQUE/);
  });

  test.each(ways)("a Hono app runs unchanged on the env over %s", async (way) => {
    const app = new Hono()
      .put("/files/:key", async ({ env, req, json }) => {
        const { size } = await env.BUCKET.put(req.param("key"), req.raw.body, { httpMetadata: req.raw.headers });
        await env.KV.put("last", req.param("key"));
        return json({ size });
      })
      .get("/last", async ({ env }) => {
        const object = await env.BUCKET.get(await env.KV.get("last"));
        const headers = new Headers();
        object.writeHttpMetadata(headers);
        return new Response(object.body, { headers });
      })
      .all("/carts/:name", ({ env, req }) => env.CART.getByName(req.param("name")).fetch(req.raw));
    const request = (path, init) => app.request(path, init, envs[way]);
    const stored = await request("/files/menu", { method: "PUT", body: "tea", headers: { "content-type": "text/x" } });
    expect(await stored.json()).toEqual({ size: 3 });
    const last = await request("/last");
    expect([last.headers.get("content-type"), await last.text()]).toEqual(["text/x", "tea"]);
    const relayed = await request("/carts/ada", { method: "POST", body: "jam" });
    expect(await relayed.json()).toMatchObject({ method: "POST", url: "http://localhost/carts/ada", body: "jam" });
  });

  test.each(ways)("an upload whose source fails is not stored, over %s", async (way) => {
    const { readable, writable } = new FixedLengthStream(10);
    const writer = writable.getWriter();
    const stored = failure(envs[way].BUCKET.put("cut", readable));
    await writer.write("half");
    await writer.abort(new Error("The disk failed."));
    expect(await stored).toBeInstanceOf(Error);
    expect(await envs[way].BUCKET.head("cut")).toBe(null);
  });

  test("a Node class answers the Worker's service bindings, for as long as it is served", async () => {
    const service = await serveDev("pricing", Pricing, { env: { prices: { tea: 3 } }, exports: { Admin } });
    const { PRICING } = envs["the debug port"];
    try {
      await expect.poll(() => PRICING.price("tea").catch(String), PATIENTLY).toBe(3);
      expect(await inside.pricing()).toEqual({
        price: 3,
        pipelined: 6,
        calledBack: "more!",
        streamed: "QUIET",
        burst: 100,
        failure: "RangeError: Sold out.",
        props: { role: "owner" },
        fetched: "POST https://pricing.test/list?all tea",
      });
      await expect(serveDev("shop", Pricing)).rejects.toThrow('Another Worker named "shop" is running.');
    } finally {
      await service.close();
    }
    expect(Object.values(project.registries).flatMap((folder) => readdirSync(folder))).not.toContain("pricing");
    await expect.poll(() => PRICING.price("tea").catch(String), PATIENTLY).toMatch(/not found/);
  });

  test("the env and its stubs go on working after an edit, and without the export the error shows the line", async () => {
    const env = envs["the debug port"];
    const cart = env.CART.getByName("ada");
    await Promise.all([env.KV.put("kept", "still"), cart.add(1)]);
    const edit = (file, from, to) => {
      const path = join(project.root, file);
      writeFileSync(path, readFileSync(path, "utf8").replace(from, to));
    };
    const reloading = deferred();
    onBroken(worker, reloading.resolve);
    // Vite takes an edit of the code without a restart, but not one of the config.
    edit("wrangler.jsonc", "héllo", "welcome");
    await reloading;
    // One edit may set off two reloads, and the second cuts off the calls that it meets.
    await eventually(async () => {
      expect((await worker.env()).GREETING).toBe("welcome");
      expect([await env.KV.get("kept"), (await cart.identity()).name]).toEqual(["still", "ada"]);
    }, PATIENTLY);

    edit("worker.js", 'export { EnvGateway } from "capnp-jsrpc/gateway";', "");
    await expect
      .poll(() => worker.env().then(() => "still there", String), PATIENTLY)
      .toContain('export { EnvGateway } from "capnp-jsrpc/gateway";');
  });
});
