import { fork } from "node:child_process";
import { once, setMaxListeners } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { connect } from "capnp-jsrpc/node";
import { expect, test } from "vitest";
import { freePort, inspect } from "../support/inspector.js";
import { startWorker } from "../workers/support.js";
import { flood } from "./flood/strangers.js";

const MiB = 1 << 20;
const FLOOD_MS = Number(process.env.FLOOD_MS ?? 60_000);

/** Floods `url` beside a light caller, which must get every answer. Gives the most that `measure` has seen. */
async function peakUnderFlood(url, measure) {
  using light = connect(url);
  const signal = AbortSignal.timeout(FLOOD_MS);
  setMaxListeners(1000, signal);
  const call = async () => {
    for (let count = 0; !signal.aborted; await sleep(50)) expect(await light.add(count, 1)).toBe(++count);
  };
  let peak = 0;
  // What arrives between the collection and the reading would count, though it is garbage. So the strangers hold still.
  let measuring = Promise.resolve(0);
  const watch = async () => {
    for (; !signal.aborted; await sleep(1000)) {
      measuring = sleep(200).then(measure);
      peak = Math.max(peak, await measuring);
    }
  };
  const [sent] = await Promise.all([flood(url, 200, signal, () => measuring), call(), watch()]);
  expect(Math.min(...Object.values(sent))).toBeGreaterThan(0);
  const total = Object.values(sent).reduce((sum, bytes) => sum + bytes);
  console.log(`${url}: ${Math.round(total / MiB)} MiB sent, and at most ${Math.round(peak / MiB)} MiB held`);
  expect(total).toBeGreaterThan(300 * MiB);
  // Nothing of the flood may count for good.
  for (let tries = 1; ; tries++, await sleep(1000)) {
    const outcome = await light.echo(new Uint8Array(7 * MiB)).then(({ length }) => length, String);
    if (outcome !== 7 * MiB && tries < 30) continue;
    expect(outcome).toBe(7 * MiB);
    break;
  }
  return peak;
}

test.concurrent("200 strangers cannot make an isolate hold 100 MiB, or keep a light caller waiting", async () => {
  const address = `127.0.0.1:${await freePort()}`;
  await using worker = await startWorker(new URL("flood/worker.js", import.meta.url), {
    arguments: [`--inspector-addr=${address}`],
  });
  using inspector = await inspect(address, () => sleep(100));
  const peak = await peakUnderFlood(`${worker.ws}/`, inspector.heldBytes);
  expect(peak).toBeGreaterThan(20 * MiB);
  expect(peak).toBeLessThan(100 * MiB);
});

test.concurrent("nor can they fill a Node server whose heap is capped at 256 MB", async () => {
  const execArgv = ["--import", "tsx", "--expose-gc", "--max-old-space-size=256"];
  const child = fork(new URL("flood/server.ts", import.meta.url), { execArgv });
  const answer = async () => (await once(child, "message"))[0];
  try {
    const peak = await peakUnderFlood(`ws://${await answer()}/`, () => child.send("memory") && answer());
    expect(peak).toBeGreaterThan(20 * MiB);
    expect(peak).toBeLessThan(256e6);
  } finally {
    child.kill();
  }
});
