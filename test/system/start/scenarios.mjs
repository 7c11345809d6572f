// `scenarios.mjs NAME` uses startWorker in one way, and throws if that goes wrong.
import { deepEqual, equal, ok, rejects } from "node:assert/strict";
import { mkdirSync, writeFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { WorkerEntrypoint } from "capnp-jsrpc";
import { startWorker } from "capnp-jsrpc/wrangler";

const SHOP = "my shop/wrangler.toml";
const STOCK = "stock/wrangler.jsonc";
const start = (configPath, options) => startWorker({ configPath, persist: false, ...options });

/** Writes a project, and gives the path of its config. */
function project(name, config, files = {}) {
  mkdirSync(name);
  const all = { "wrangler.json": JSON.stringify({ name, compatibility_date: "2026-04-21", ...config }), ...files };
  for (const [file, text] of Object.entries(all)) writeFileSync(`${name}/${file}`, text);
  return `${name}/wrangler.json`;
}

async function eventually(read, expected) {
  for (let tries = 0; tries < 100 && (await read().catch(() => {})) !== expected; tries++) await sleep(100);
  equal(await read(), expected);
}

class Pricing extends WorkerEntrypoint {
  of(product) {
    return product.length;
  }
}
class Admin extends WorkerEntrypoint {
  role() {
    return this.ctx.props.role;
  }
}

const scenarios = {
  async whole() {
    writeFileSync("my shop/.dev.vars", "SECRET=hush\n");
    const shop = await start([SHOP, STOCK], { services: { pricing: { default: Pricing, Admin } } });
    const { env } = shop;
    deepEqual([await env.PRICING.of("tea"), await env.ADMIN.role()], [3, "owner"]);
    deepEqual([env.STAGE, env.SECRET], ["top", "hush"]);
    equal(await env.ROOM.getByName("ada").tell((name) => `hello ${name}`), "hello ada");
    equal(await shop.entrypoint({ entrypoint: "Names" }).name(), "shop");
    ok(Object.isFrozen(shop.cf) && shop.cf.colo);

    equal(await env.STOCK.owner(), "stock of shop");
    const stock = await shop.worker("stock");
    await stock.env.KV.put("shared", "yes");
    equal(await env.KV.get("shared"), "yes");
    equal(await stock.env.ROOM.get(stock.env.ROOM.idFromName("bob")).tell(String), "bob");

    const runs = await Promise.all([shop.applyD1Migrations("DB"), shop.applyD1Migrations("DB")]);
    deepEqual(runs, [["9_items.sql", "10_tea.sql"], []]);
    equal(await env.DB.prepare("SELECT name FROM items").first("name"), "tea; green");
    await rejects(shop.applyD1Migrations("KV"), /no D1 binding named "KV". It has: DB/);

    equal(await (await fetch(shop.url)).text(), "GET");
    ok((await (await fetch(new URL("9_items.sql", shop.url))).text()).startsWith("CREATE"));
    const key = "http://shop.example/cached";
    await shop.caches.default.put(new URL(key), new Response("cached", { headers: { "cache-control": "max-age=60" } }));
    equal(await (await fetch(shop.url)).text(), "cached");
    equal(await (await shop.caches.default.match(new Request(key))).text(), "cached");
    equal(await (await shop.caches.open("other")).match(key), undefined);
    equal(await shop.caches.default.delete(key), true);

    deepEqual(await shop.scheduled({ cron: "0 * * * *", scheduledTime: 5000 }), { outcome: "ok", noRetry: false });
    equal(await env.KV.get("scheduled"), "0 * * * * 5000");
    deepEqual(await shop.scheduled({ cron: "bad" }), { outcome: "exception", noRetry: true });
    const batch = await shop.queue("jobs", [
      { id: "1", body: {} },
      { id: "2", body: { retry: true } },
    ]);
    deepEqual(
      [batch.outcome, batch.explicitAcks, batch.retryMessages],
      ["ok", ["1"], [{ msgId: "2", delaySeconds: 5 }]],
    );
    equal(await env.KV.get("queue"), "jobs 2");
    await env.JOBS.send({});
    await eventually(() => env.KV.get("queue"), "jobs 1");
    const [from, to] = ["ada@home.example", "help@shop.example"];
    const raw = `From: ${from}\r\nTo: ${to}\r\nMessage-ID: <1@home.example>\r\n\r\nHello`;
    const mail = await shop.email({ from, to, raw });
    deepEqual([mail.outcome, mail.forwards[0].recipient], ["ok", "boss@shop.example"]);
    equal(await env.KV.get("email"), raw);
    equal((await shop.email({ from: "spam@home.example", to, raw })).rejectReason, "No, thanks.");
    equal((await stock.email({ from, to, raw })).outcome, "exception");
    await rejects(shop.email({ from, to, raw: "Hello" }), /message id/);

    await shop.dispose();
    await rejects(fetch(shop.url));
    await rejects(shop.applyD1Migrations("DB"), /after its disposal/);
  },

  async apart() {
    const persist = { path: "state" };
    const [first, second] = await Promise.all([start(SHOP, { persist }), start(SHOP)]);
    await first.env.KV.put("whose", "first");
    equal(await second.env.KV.get("whose"), null);
    await Promise.all([first.dispose(), second.dispose()]);
    const [again, stock] = await Promise.all([start(SHOP, { persist }), start(STOCK)]);
    equal(await again.env.KV.get("whose"), "first");
    await eventually(async () => again.env.STOCK.owner(), "stock of shop");
    await Promise.all([again.dispose(), stock.dispose()]);
  },

  async odd() {
    const kv_namespaces = [{ binding: "KV", id: "kv" }];
    const script = `import note from "./note.txt";
      addEventListener("fetch", (event) => event.respondWith(KV.get("key").then((value) => new Response(note + value))));
      addEventListener("scheduled", (event) => event.waitUntil(KV.put("key", event.cron)));`;
    const plain = 'import word from "./word.mjs"; export default { fetch: () => new Response(word) };';
    const built = { main: "out.js", build: { command: "cp in.js out.js", cwd: "built" } };
    const all = await start([
      project("script", { main: "a.js", kv_namespaces }, { "a.js": script, "note.txt": "cron " }),
      project("site", { assets: { directory: "." } }, { "page.txt": "a page" }),
      project("bare", { vars: { ONLY: "bindings" }, assets: { directory: "missing" } }),
      project(
        "plain",
        { main: "a.js", no_bundle: true, rules: [{ type: "ESModule", globs: ["*.mjs"] }] },
        { "a.js": plain, "word.mjs": 'export default "unbundled";' },
      ),
      project("built", built, { "in.js": 'export default { fetch: () => new Response("built") };' }),
    ]);
    const page = async (name) =>
      (await (await all.worker(name)).entrypoint().fetch("http://localhost/page.txt")).text();
    await all.scheduled({ cron: "daily" });
    equal(await all.env.KV.get("key"), "daily");
    deepEqual(await Promise.all(["script", "site", "plain", "built"].map(page)), [
      "cron daily",
      "a page",
      "unbundled",
      "built",
    ]);
    deepEqual((await all.worker("bare")).env, { ONLY: "bindings" });
    await all.dispose();
  },

  /** It does not dispose, and must end all the same. */
  async forgetful() {
    writeFileSync("my shop/other.env", "SECRET=other\n");
    const { env } = await start(SHOP, { environment: "staging", envFiles: ["other.env"] });
    deepEqual(env, { STAGE: "staging", SECRET: "other" });
  },

  async faults() {
    await rejects(startWorker({ config: SHOP }), /Unknown option "config"/);
    await rejects(startWorker(), /No wrangler.jsonc.*Set configPath/);
    const broken = (name, code) => project(name, { main: "a.js" }, { "a.js": code });
    await Promise.all([
      rejects(start(project("syntax", {}, { "wrangler.json": '{\n"name" 1}' })), /ColonExpected\n.*wrangler.json:2/),
      rejects(start(broken("build", 'import "./gone.js"; export default {};')), /Could not resolve ".\/gone.js"/),
      rejects(start(broken("throws", 'throw new Error("At the top."); export default {};')), /At the top/),
      rejects(start(SHOP, { services: { PRICING: Pricing } }), /service "PRICING".*are: pricing, stock/),
    ]);
  },

  async waiting() {
    console.log(String((await start(SHOP)).url));
    await sleep(60_000);
  },
};

await scenarios[process.argv[2]]();
