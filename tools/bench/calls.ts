import { pastReleases } from "../../test/support/past-releases.js";
import { type End, startEnd } from "./ends.js";
import { medians, printComparison, printHead } from "./report.js";

type Pairing = readonly [client: string, server: string];

const OURS: Pairing = ["jsrpc", "jsrpc"];
const PEERS: Record<string, Pairing> = {
  capnweb: ["capnweb", "capnweb"],
  "grpc-js": ["grpc", "grpc"],
  workerd: ["workerd", "workerd"],
  "bare TCP": ["tcp", "tcp"],
};

const ROWS: readonly [title: string, workload: string, inFlight: number, peers: string[], ours?: Pairing][] = [
  ["`add` on a stub, 1 in flight", "stub", 1, ["capnweb", "grpc-js", "workerd", "bare TCP"]],
  ["`add` on a stub, 100 in flight", "stub", 100, ["capnweb", "grpc-js", "workerd"]],
  ["`add` on a binding, 100 in flight", "binding", 100, ["workerd"]],
  ["Node → workerd, stub, 100 in flight", "stub", 100, ["workerd"], ["jsrpc", "workerd"]],
  ["Node → workerd, binding, 100 in flight", "binding", 100, ["workerd"], ["jsrpc", "workerd"]],
  ["workerd → Node, stub, 100 in flight", "stub", 100, ["workerd"], ["workerd", "jsrpc"]],
  ["workerd → Node, binding, 100 in flight", "binding", 100, ["workerd"], ["workerd", "jsrpc"]],
  ["echo of 100 records, 10 in flight", "records", 10, ["capnweb", "grpc-js", "workerd"]],
  ["100,000 small items from a generator", "items", 1, ["capnweb"]],
  ["WebSocket messages through a binding, 100 in flight", "messages", 1, ["workerd"]],
  ["a byte stream in 64 KiB chunks", "stream", 1, ["capnweb", "grpc-js", "workerd", "bare TCP"]],
];

/** Calls between two processes, beside our previous release and the peers. `filter` picks rows by their titles. */
export async function calls(filter: RegExp): Promise<void> {
  printHead("Workload", "capnp-jsrpc", "Peers (how many times as fast we are)");
  for (const [title, workload, inFlight, peers, ours = OURS] of ROWS.filter(([title]) => filter.test(title))) {
    const ends: End[] = [];
    try {
      const contenders = [];
      const previous = ours.map((end) => (end === "jsrpc" ? "previous" : end));
      for (const [client, server] of [ours, previous, ...peers.map((name) => PEERS[name])]) {
        const { address } = ends[ends.push(await startEnd(server)) - 1];
        const end = ends[ends.push(await startEnd(client, address)) - 1];
        contenders.push(() => end.ask({ workload, inFlight, milliseconds: 1000 }));
      }
      const names = [...pastReleases.slice(-1), ...peers];
      printComparison(title, workload === "stream" ? " MiB/s" : "/s", names, await medians(contenders));
    } finally {
      for (const end of ends.reverse()) await end[Symbol.asyncDispose]();
    }
  }
}
