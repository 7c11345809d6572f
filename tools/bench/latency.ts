import { type End, startEnd } from "./ends.js";
import { figure, medians, printHead, printRow } from "./report.js";

const PEERS = { "capnp-jsrpc": "jsrpc", capnweb: "capnweb", "grpc-js": "grpc" };

const ROWS = [
  ["alone", false],
  ["beside a byte stream on the same connection", true],
] as const;

/** How long the slowest small calls take, one at a time. */
export async function latency(): Promise<void> {
  printHead("99th percentile of `add` on a stub", ...Object.keys(PEERS));
  const ends: End[] = [];
  try {
    const clients: End[] = [];
    for (const peer of Object.values(PEERS)) {
      const { address } = ends[ends.push(await startEnd(peer)) - 1];
      clients.push(ends[ends.push(await startEnd(peer, address)) - 1]);
    }
    for (const [title, besideStream] of ROWS) {
      const times = await medians(clients.map((end) => () => end.ask({ tail: { besideStream, milliseconds: 1500 } })));
      printRow(title, ...times.map((time) => `${figure(time)} ms`));
    }
  } finally {
    for (const end of ends.reverse()) await end[Symbol.asyncDispose]();
  }
}
