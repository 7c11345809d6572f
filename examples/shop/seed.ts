import { connectDev } from "capnp-jsrpc/node";

using worker = connectDev("shop");
const { DB } = await worker.env<Env>();

await DB.exec("CREATE TABLE IF NOT EXISTS products (name TEXT PRIMARY KEY, cents INTEGER)");
const insert = DB.prepare("INSERT OR REPLACE INTO products VALUES (?, ?)");
await DB.batch([insert.bind("tea", 450), insert.bind("jam", 320)]);
console.log("Products:", await DB.prepare("SELECT count(*) AS n FROM products").first("n"));
