import { connectOver, serveOver, type Transport, withCallOptions } from "capnp-jsrpc";
import { connect } from "capnp-jsrpc/node";
import { transportPair } from "../../src/transport/pair.js";
import { startEnd } from "./ends.js";
import { Service } from "./peers/jsrpc.js";
import { figure, medians, printHead, printRow } from "./report.js";
import { costOf, idleConnection, memory } from "./resources.js";
import { check, echoMessages, openEcho, readItems, records } from "./workloads.js";

const many = <Item>(length: number, make: (_: unknown, index: number) => Item): Item[] => Array.from({ length }, make);

function inPieces(transport: Transport): Transport {
  return {
    ...transport,
    send(chunk) {
      for (let at = 0; at < chunk.length; at += 1024) transport.send(chunk.subarray(at, at + 1024));
    },
  };
}

/** What ten times as much costs. This process is the client. */
export async function scaling(): Promise<void> {
  printHead("Ten times the", "From", "Time", "Memory (client, server)");
  await using server = await startEnd("jsrpc");
  using binding = connect(server.address);
  using stub = await binding.target();
  const [near, far] = transportPair().map(inPieces);
  serveOver(far, Service);
  using chopped = connectOver(near);
  using choppedStub = await chopped.target();
  using intercepted = connect(server.address, { interceptors: { outgoing: [(_, next) => next()] } });
  using controlled = withCallOptions(await intercepted.target(), { timeoutMs: 60_000, metadata: { tenant: "acme" } });

  const held = (make: () => Promise<Disposable>) => async (count: number) => {
    for (const thing of await Promise.all(many(count, make))) thing[Symbol.dispose]();
    await stub.add(1, 2);
  };
  const adding = (target: typeof stub) => (count: number) => Promise.all(many(count, () => target.add(1, 2)));
  const echoingBytes = (target: typeof stub) => async (count: number) =>
    check((await target.echo(new Uint8Array(count))).length === count);
  const newStub = async () => stub.target();
  const newConnection = () => idleConnection(server.address);
  const newWebSocket = async () => {
    const webSocket = await openEcho(binding);
    return { [Symbol.dispose]: () => webSocket.close(1000) };
  };
  const rows: [string, number, (count: number) => Promise<unknown>, (() => Promise<Disposable>)?][] = [
    [
      "elements",
      10_000,
      async (count) => check((await stub.echo(many(count, (_, i) => ({ ...records[i % 100] })))).length === count),
    ],
    ["calls in flight", 2000, adding(stub)],
    ["calls in flight", 20_000, adding(stub)],
    ["calls in flight, with a deadline, metadata and an interceptor", 2000, adding(controlled)],
    ["items from a generator", 20_000, (count) => readItems(stub.items(count), count)],
    ["WebSocket messages", 5000, (count) => echoMessages(binding, count)],
    ["WebSockets on one binding", 300, held(newWebSocket), newWebSocket],
    ["stubs", 5000, held(newStub), newStub],
    ["connections", 300, held(newConnection), newConnection],
    ["bytes, arriving 1 KiB at a time", 3 << 20, echoingBytes(choppedStub)],
    ["bytes, arriving 64 KiB at a time", 3 << 20, echoingBytes(stub)],
  ];
  for (const [title, count, run, make] of rows) {
    const timed = (size: number) => async () => {
      if (make) await memory(server);
      const start = performance.now();
      await run(size);
      return performance.now() - start;
    };
    const [small, large] = await medians([timed(count), timed(count * 10)]);
    let growth = "";
    if (make) {
      const [few, more] = [await costOf(server, count, make), await costOf(server, count * 10, make)];
      growth = more.map((bytes, end) => `${((10 * bytes) / few[end]).toFixed(1)}×`).join(", ");
    }
    printRow(title, figure(count), `${(large / small).toFixed(1)}×`, growth);
  }
}
