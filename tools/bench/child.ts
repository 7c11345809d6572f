// One end of a benchmark, in a process of its own: `child.ts PEER [ADDRESS]`. It ends when its parent does.
import type { Peer } from "./peers/peer.js";
import { measureBeside, measureTail } from "./tail.js";
import { measure } from "./workloads.js";

const [name, address] = process.argv.slice(2);
const peer: Peer = await import(`./peers/${name}.ts`);
const client = address ? await peer.connect(address) : undefined;

function memory(): NodeJS.MemoryUsage {
  for (let pass = 0; pass < 3; pass++) globalThis.gc?.();
  return process.memoryUsage();
}

let peakRss = 0;

function watchRss(): number {
  setInterval(() => (peakRss = Math.max(peakRss, process.memoryUsage.rss())), 5);
  return process.memoryUsage.rss();
}

process.on("disconnect", () => process.exit());
process.on("message", async (request) => {
  if (request === "memory") process.send?.(memory());
  else if (request === "rss") process.send?.(watchRss());
  else if (request === "peak") process.send?.(peakRss);
  else if (request.beside) process.send?.(await measureBeside(client, request.beside));
  else if (request.tail) process.send?.(await measureTail(client, request.tail));
  else process.send?.(await measure(client, request));
});
process.send?.(address ?? (await peer.serve()));
