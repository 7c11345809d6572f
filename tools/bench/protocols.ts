import { connectOver, serveOver, type Transport } from "capnp-jsrpc";
import { FrameParser } from "../../src/capnp/wire/frames.js";
import { NO_LIMITS } from "../../src/options/wire-limits.js";
import { transportPair } from "../../src/transport/pair.js";
import { Service } from "./peers/jsrpc.js";
import { figure, medians, printHead, printRow } from "./report.js";
import { check } from "./workloads.js";

const CALLS = 1000;
const settle = () => new Promise((resolve) => setImmediate(resolve));

function counting(transport: Transport, total: { frames: number; bytes: number; on: boolean }): Transport {
  const parser = new FrameParser(NO_LIMITS);
  return {
    ...transport,
    send(chunk) {
      if (total.on) {
        total.bytes += chunk.length;
        for (parser.push(chunk); parser.next(); ) total.frames++;
      }
      return transport.send(chunk);
    },
  };
}

const OPERATIONS = {
  "no stream": async (stub) => check((await stub.add(1, 2)) === 3),
  "a 16-byte stream argument": async (stub) =>
    check((await stub.size(ReadableStream.from([new Uint8Array(16)]))) === 16),
  "an empty stream result": async (stub) => check((await (await stub.download(0)).getReader().read()).done),
};

/** What one call on a stub costs under each protocol, with both ends in this process. */
export async function protocols(): Promise<void> {
  printHead("A call with", "ExternalPusher", "StreamSink");
  for (const [title, operation] of Object.entries(OPERATIONS)) {
    const cells: string[] = [];
    const contenders = [];
    const bindings: Disposable[] = [];
    for (const gate of [true, false]) {
      const total = { frames: 0, bytes: 0, on: false };
      const [near, far] = transportPair().map((transport) => counting(transport, total));
      serveOver(far, Service);
      const binding = connectOver(near, { autogates: { "rpc-use-external-pusher": gate } });
      bindings.push(binding);
      const stub = await binding.target();
      for (const on of [false, true]) {
        total.on = on;
        await operation(stub);
        await settle();
      }
      total.on = false;
      cells.push(`${total.frames} frames, ${total.bytes} bytes`);
      contenders.push(async () => {
        const start = performance.now();
        for (let call = 0; call < CALLS; call++) await operation(stub);
        await settle();
        return ((performance.now() - start) * 1000) / CALLS;
      });
    }
    const times = await medians(contenders, 9);
    for (const binding of bindings) binding[Symbol.dispose]();
    printRow(title, ...cells.map((cell, index) => `${cell}, ${figure(times[index])} µs`));
  }
}
