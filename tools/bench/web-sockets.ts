import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";
import { buildSync } from "esbuild";
import { startWorkerd } from "../../src/launcher/workerd.js";
import { type End, startEnd } from "./ends.js";
import { medians, printComparison, printHead } from "./report.js";

/** Starts our end and capnweb's, and adds them to `stack`. Clients are given the servers' addresses. */
type Start = (stack: End[], addresses: readonly string[]) => Promise<End[]>;

const WORKLOADS: readonly [title: string, workload: string, inFlight: number][] = [
  ["`add` on a stub, 1 in flight", "stub", 1],
  ["`add` on a stub, 100 in flight", "stub", 100],
  ["`add` on a binding, 100 in flight", "binding", 100],
  ["a byte stream", "stream", 1],
];

const PAIRINGS: readonly [title: string, clients: Start, servers: Start][] = [
  ["Node → Node", inNode, inNode],
  ["Node → `acceptRpc`", inNode, inOneWorker],
  ["Chromium → Node", inChromium, inNode],
];

/** Both libraries over a WebSocket, which is all that a page or a deployed Worker has. */
export async function webSockets(filter: RegExp): Promise<void> {
  printHead("Over a WebSocket", "capnp-jsrpc", "Peer (how many times as fast we are)");
  for (const [pairing, startClients, startServers] of PAIRINGS) {
    for (const [name, workload, inFlight] of WORKLOADS) {
      const title = `${pairing}, ${name}`;
      // In workerd, capnweb's streams sometimes stall for good.
      if (!filter.test(title) || (startServers === inOneWorker && workload === "stream")) continue;
      const stack: End[] = [];
      try {
        const addresses = (await startServers(stack, [])).map(({ address }) => address);
        const [ours, theirs] = await startClients(stack, addresses);
        const request = { workload, inFlight, milliseconds: 1000, chunks: 256 };
        // capnweb has no sessions: its main object is a stub like any other.
        const same = { ...request, workload: workload === "binding" ? "stub" : workload };
        const rates = await medians([() => ours.ask(request), () => theirs.ask(same)]);
        printComparison(title, workload === "stream" ? " MiB/s" : "/s", ["capnweb"], rates);
      } finally {
        for (const end of stack.reverse()) await end[Symbol.asyncDispose]();
      }
    }
  }
}

async function inNode(stack: End[], addresses: readonly string[]): Promise<End[]> {
  for (const [index, peer] of ["jsrpc-ws", "capnweb"].entries()) stack.push(await startEnd(peer, addresses[index]));
  return stack.slice(-2);
}

function bundle(file: string, conditions: string[]): string {
  const entryPoints = [fileURLToPath(new URL(file, import.meta.url))];
  const external = ["cloudflare:workers"];
  return buildSync({ entryPoints, bundle: true, write: false, format: "esm", external, conditions }).outputFiles[0]
    .text;
}

async function inOneWorker(stack: End[]): Promise<End[]> {
  const workerd = await startWorkerd({
    binary: createRequire(import.meta.url)("workerd").default,
    modules: { "worker.js": bundle("gateway-worker.js", ["workerd"]) },
    compatibilityDate: "2026-04-21",
    experimental: false,
  });
  const at = (path: string): End => ({
    address: `${workerd.addresses.http}/${path}`,
    ask: () => Promise.reject(new Error("This Worker only serves.")),
    [Symbol.asyncDispose]: workerd.stop,
  });
  stack.push(at("jsrpc"), at("capnweb"));
  return stack.slice(-2);
}

async function inChromium(stack: End[], addresses: readonly string[]): Promise<End[]> {
  const { launchChromium } = await import("../../test/system/tools.js");
  const browser = await launchChromium();
  const script = bundle("page.js", []);
  for (const [index, library] of ["jsrpc", "capnweb"].entries()) {
    const page = await browser.newPage();
    stack.push({
      address: addresses[index],
      ask: (request) => page.evaluate(`measureIn(${JSON.stringify(request)})`),
      [Symbol.asyncDispose]: () => browser.close(),
    });
    // Each server answers with some page of refusal, which has the origin that its WebSocket needs.
    await page.goto(`http://${addresses[index]}/`);
    await page.addScriptTag({ content: script });
    await page.evaluate(`connectWith("${library}")`);
  }
  return stack.slice(-2);
}
