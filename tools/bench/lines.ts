import { setTimeout as sleep } from "node:timers/promises";
import { type LineOptions, openLine } from "../../test/support/line.js";
import { startEnd } from "./ends.js";
import { figure, printHead, printRow } from "./report.js";

const LINES: Record<string, Required<LineOptions>> = {
  "slow: 100 kB/s, 40 ms": { rate: 1e5, delayMs: 20 },
  "mobile: 1 MB/s, 80 ms": { rate: 1e6, delayMs: 40 },
  "long and fast: 25 MB/s, 150 ms": { rate: 25e6, delayMs: 75 },
};
const PEERS = { "capnp-jsrpc": "jsrpc-ws", capnweb: "capnweb" };

async function across(peer: string, options: Required<LineOptions>): Promise<string> {
  await using server = await startEnd(peer);
  const line = await openLine(server.address, options);
  try {
    await using client = await startEnd(peer, line.address);
    await sleep(100);
    const { medianMs, bytesPerSecond } = await client.ask<Record<string, number>>({ beside: { milliseconds: 5000 } });
    return `${figure(medianMs)} ms, ${figure((100 * bytesPerSecond) / options.rate)}% of the line`;
  } finally {
    line.close();
  }
}

/** A small call beside a download over a WebSocket, across a relay with a deep queue. The rows run side by side. */
export async function lines(): Promise<void> {
  printHead("Line and round trip", ...Object.keys(PEERS).map((name) => `${name}: median \`add\`, download`));
  const rows = Object.values(LINES).map((line) => Promise.all(Object.values(PEERS).map((peer) => across(peer, line))));
  for (const [index, cells] of (await Promise.all(rows)).entries()) printRow(Object.keys(LINES)[index], ...cells);
}
