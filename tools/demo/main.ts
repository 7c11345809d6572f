import assert from "node:assert/strict";
import { once } from "node:events";
import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";
import { buildSync } from "esbuild";
import { type RpcTarget, type Service, WorkerEntrypoint, withCallOptions } from "../../src/index.js";
import { startWorkerd } from "../../src/launcher/workerd.js";
import { connect, type DurableObjectNamespace, remoteEnv, serve } from "../../src/node.js";

interface Counter extends RpcTarget {
  increment(extra?: AbortSignal | ReadableStream): number;
}

interface Cart {
  add(item: string): string;
}

interface Worker {
  cart(name: string): Service<Cart>;
  countDown(from: number): AsyncIterable<number>;
  slow(): void;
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
const inRepo = (path: string): string => fileURLToPath(new URL(`../../${path}`, import.meta.url));

// As wrangler would build it.
const { outputFiles } = buildSync({
  entryPoints: [inRepo("tools/demo/worker.js")],
  alias: { "capnp-jsrpc/gateway": inRepo("src/gateway.ts") },
  external: ["cloudflare:workers"],
  // package.json names the files with side effects as they are in dist/.
  ignoreAnnotations: true,
  bundle: true,
  format: "esm",
  target: "es2022",
  write: false,
});

await using server = await serve(NodeService);
await using workerd = await startWorkerd({
  binary: installed.default,
  modules: { "worker.js": outputFiles[0].text },
  compatibilityDate: "2026-04-21",
  entrypoints: ["default", "EnvGateway"],
  durableObjects: { CART: "Cart" },
  services: { NODE: server.address },
});
using worker = connect<Worker>(workerd.addresses.default);
console.log(`workerd ${installed.version} listens on ${workerd.addresses.default}, and Node on ${server.address}.\n`);

using gateway = connect(workerd.addresses.EnvGateway);
const env = await remoteEnv<{ CART: DurableObjectNamespace<Cart> }>(gateway);
show("The Worker's env", await env.CART.getByName("ada").add("tea"));

const { webSocket } = await env.CART.getByName("ada").fetch("http://cart/", { headers: { upgrade: "websocket" } });
assert.ok(webSocket);
webSocket.accept();
webSocket.send("milk");
show("A WebSocket", (await once(webSocket, "message"))[0].data);
webSocket.close();

using deployed = connect<Worker>(`ws://${workerd.addresses.http}/rpc`, { headers: { authorization: "Bearer demo" } });
using cart = deployed.cart("ada");
show("As if deployed", `${await cart.add("honey")}, by acceptRpc`);

const numbers: number[] = [];
for await (const number of deployed.countDown(3)) numbers.push(number);
show("A generator", numbers.join(" "));
show("A deadline", await withCallOptions(worker, { timeoutMs: 50 }).slow().catch(String));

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
