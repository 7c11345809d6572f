import assert from "node:assert/strict";
import v8 from "node:v8";
import { parse, stringify } from "@ungap/structured-clone/json";
import { deserialize, serialize } from "capnp-jsrpc";
import { medians, printComparison, printHead } from "./report.js";
import { records } from "./workloads.js";

const PEERS: Record<string, (value: unknown) => unknown> = {
  "`node:v8`": (value) => v8.deserialize(v8.serialize(value)),
  JSON: (value) => JSON.parse(JSON.stringify(value)),
  "@ungap/structured-clone": (value) => parse(stringify(value)),
};

function rate(roundTrip: (value: unknown) => unknown, value: unknown): number {
  const start = performance.now();
  let count = 0;
  let result: unknown;
  for (; performance.now() - start < 400; count += 50) for (let i = 0; i < 50; i++) result = roundTrip(value);
  const elapsed = performance.now() - start;
  assert.deepEqual(result, value);
  return (count * 1000) / elapsed;
}

/** The value codec alone, in this process. */
export async function values(): Promise<void> {
  printHead("`serialize` + `deserialize`", "capnp-jsrpc", "Peers (how many times as fast we are)");
  const codecs = [(value: unknown) => deserialize(serialize(value)), ...Object.values(PEERS)];
  for (const [title, value] of [
    ["`[1, 2]`", [1, 2]],
    ["100 records", records],
  ] as const) {
    printComparison(title, "/s", Object.keys(PEERS), await medians(codecs.map((codec) => () => rate(codec, value))));
  }
}
