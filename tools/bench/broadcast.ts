import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { connect } from "capnp-jsrpc/node";
import { buildSync } from "esbuild";
import { startWorkerd } from "../../src/launcher/workerd.js";
import { freePort, inspect } from "../../test/support/inspector.js";
import { current } from "../../test/support/releases.js";
import { figure, median, printHead, printRow } from "./report.js";

const TEXT = "x".repeat(100);

/** What a broadcast of a HibernatingRpc costs, from a room that is awake and from one that has slept. */
export async function broadcast(): Promise<void> {
  const entryPoints = [fileURLToPath(new URL("../../test/workers/sleeper.js", import.meta.url))];
  const external = ["cloudflare:*", "workerd:*", "node:*"];
  const [{ text }] = buildSync({
    entryPoints,
    external,
    bundle: true,
    write: false,
    format: "esm",
    conditions: ["workerd"],
  }).outputFiles;
  printHead("Callers", "Awake", "Just woken", "Memory for each, awake", "Incoming messages for each");
  for (const count of [100, 1000]) {
    const address = `127.0.0.1:${await freePort()}`;
    await using workerd = await startWorkerd({
      binary: current.binary,
      modules: { "worker.js": text },
      compatibilityDate: "2026-06-01",
      compatibilityFlags: ["unsafe_module"],
      durableObjects: { ROOMS: "Room" },
      arguments: [`--inspector-addr=${address}`],
    });
    const ask = async (action: string) => (await fetch(`http://${workerd.addresses.http}/${action}/room`)).json();
    using inspector = await inspect(address, () => ask("record"));
    await ask("stats");
    const empty = await inspector.heldBytes();
    const heard = new EventTarget();
    let left = 0;
    const listener = (): void => void (--left === 0 && heard.dispatchEvent(new Event("all")));
    const callers = Array.from({ length: count }, () => connect(`ws://${workerd.addresses.http}/rpc/room`));
    for (let at = 0; at < count; at += 100)
      await Promise.all(callers.slice(at, at + 100).map((api) => api.listen(listener)));
    const time = async (before?: string): Promise<number> => {
      while ((await ask("stats")).keptAwakeBy.length > 0);
      if (before) await ask(before);
      left = count;
      const start = performance.now();
      await Promise.all([once(heard, "all"), callers[0].post(TEXT)]);
      return performance.now() - start;
    };
    const times = async (before?: string): Promise<string> => {
      const samples = [];
      for (let round = 0; round < 7; round++) samples.push(await time(before));
      return `${figure(median(samples))} ms`;
    };
    const { messages } = await ask("record");
    const awake = await times();
    const each = ((await ask("record")).messages - messages) / 7 / count;
    const held = ((await inspector.heldBytes()) - empty) / count / 1024;
    printRow(figure(count), awake, await times("evict"), `${figure(held)} KiB`, each.toFixed(1));
    for (const api of callers) api[Symbol.dispose]();
  }
}
