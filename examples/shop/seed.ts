import { startWorker } from "capnp-jsrpc/wrangler";

// The data stays in .wrangler/state, where `wrangler dev` finds it.
await using shop = await startWorker<Env>();
const { DB } = shop.env;

await shop.applyD1Migrations("DB");
const insert = DB.prepare("INSERT OR REPLACE INTO products VALUES (?, ?)");
await DB.batch([insert.bind("tea", 450), insert.bind("jam", 320)]);
console.log("Products:", await DB.prepare("SELECT count(*) AS n FROM products").first("n"));
