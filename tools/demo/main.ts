import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { type RpcTarget, WorkerEntrypoint } from "../../src/index.js";
import { startWorkerd } from "../../src/launcher/workerd.js";
import { connect, serve } from "../../src/node.js";

interface Counter extends RpcTarget {
  increment(extra?: AbortSignal | ReadableStream): number;
}

interface Worker {
  counter(): Counter;
  shout(stream: ReadableStream): ReadableStream;
  wait(signal: AbortSignal): string;
  askNode(): string;
}

class NodeService extends WorkerEntrypoint {
  runtime(): string {
    return `Node ${process.version}`;
  }
}

const show = (title: string, result: unknown): void => console.log(`${title.padEnd(18)}${result}`);
const streamOf = (text: string): ReadableStream => new Blob([text]).stream();
const installed = createRequire(import.meta.url)("workerd");

await using server = await serve(NodeService);
await using workerd = await startWorkerd({
  binary: installed.default,
  modules: { "worker.js": readFileSync(new URL("worker.js", import.meta.url), "utf8") },
  compatibilityDate: "2026-04-21",
  entrypoints: ["default"],
  services: { NODE: server.address },
});
using worker = connect<Worker>(workerd.addresses.default);
console.log(`workerd ${installed.version} listens on ${workerd.addresses.default}, and Node on ${server.address}.\n`);

using counter = worker.counter();
show("Node → Worker", `counter().increment() gives ${await counter.increment()}, pipelined in one round trip`);
show("Worker → Node", await worker.askNode());
show("A stream", await new Response(await worker.shout(streamOf("there and back again"))).text());

const controller = new AbortController();
const waiting = worker.wait(controller.signal);
setTimeout(() => controller.abort("enough"), 20);
show("An abort", await waiting);

using fresh = worker.counter();
const extras = [undefined, undefined, new AbortController().signal, undefined, streamOf("bytes"), undefined];
const order = await Promise.all(extras.map((extra) => fresh.increment(extra)));
assert.deepEqual(order, [1, 2, 3, 4, 5, 6]);
show("E-order", `six calls, the third with a signal and the fifth with a stream, ran as ${order.join(" ")}`);
