import { appendFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { serve } from "capnp-jsrpc/node";

const [address, log] = process.argv.slice(2);

async function run(id) {
  appendFileSync(log, `${id}\n`);
  await sleep(id % 20);
  return { id, pid: process.pid };
}

const server = await serve({ run }, { address });
process.once("SIGTERM", () => server.close());
console.log(`Serving on ${server.address}`);
