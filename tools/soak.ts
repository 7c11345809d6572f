// npm run soak [CALLS [CONNECTIONS]]: mixed calls over loopback, then a check of the heap and the tables.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { RpcTarget, type Service, stats, WorkerEntrypoint } from "../src/index.js";
import { connect, serve } from "../src/node.js";

const [calls = 1_000_000, connections = 500] = process.argv.slice(2).map(Number);
const ROUNDS = 10;
/** Compiled code and the caches of the runtime grow a little. A leak of ten bytes a call would not fit. */
const MAX_GROWTH = 4 << 20;

let liveTargets = 0;
const textOf = (stream: ReadableStream): Promise<string> => new Response(stream).text();
const streamOf = (text: string): ReadableStream => ReadableStream.from([new TextEncoder().encode(text)]);

class Counter extends RpcTarget {
  #count = 0;
  constructor() {
    super();
    liveTargets++;
  }
  increment(_signal?: AbortSignal): number {
    return ++this.#count;
  }
  [Symbol.dispose](): void {
    liveTargets--;
  }
}

class Api extends WorkerEntrypoint {
  echo<T>(value: T): T {
    return value;
  }
  counter(): Counter {
    return new Counter();
  }
  callBack(callback: (n: number) => number): number {
    return callback(7);
  }
  fail(): never {
    throw new RangeError("expected");
  }
  aborted(signal: AbortSignal): Promise<unknown> {
    return new Promise((resolve) => signal.addEventListener("abort", () => resolve(signal.reason)));
  }
}

/** Each makes one call on the binding, and some make more. */
const operations: ((api: Service<Api>) => Promise<void>)[] = [
  async (api) => assert.equal(await api.echo(1), 1),
  async (api) => assert.deepEqual(await api.echo({ list: [1, "two"] }), { list: [1, "two"] }),
  async (api) => assert.equal(await api.callBack((n) => n * 6), 42),
  async (api) => assert.rejects(async () => api.fail(), RangeError),
  async (api) => assert.equal(await textOf(await api.echo(streamOf("bytes"))), "bytes"),
  async (api) => {
    using counter = api.counter();
    assert.deepEqual(await Promise.all([counter.increment(), counter.increment(shutdown.signal)]), [1, 2]);
  },
  async (api) => {
    using result = await api.echo({ counter: new Counter() });
    assert.equal(await result.counter.increment(), 1);
  },
  async (api) => {
    const controller = new AbortController();
    const reason = api.aborted(controller.signal);
    controller.abort("stop");
    assert.equal(await reason, "stop");
  },
];

const shutdown = new AbortController();
const onWarning = (warning: Error): void => {
  console.error(warning);
  process.exitCode = 1;
};
await using server = await serve(Api, { onWarning });
const bindings = Array.from({ length: connections }, (_, index) =>
  connect<Api>(server.address, { onWarning, autogates: { "rpc-use-external-pusher": index % 2 === 0 } }),
);

async function settledHeap(): Promise<number> {
  for (let pass = 0; pass < 4; pass++) {
    await sleep(100);
    (globalThis.gc as () => void)();
  }
  for (const end of [server, ...bindings]) {
    const { connections: _, ...tables } = stats(end);
    assert.deepEqual(tables, { questions: 0, answers: 0, imports: 0, exports: 0 });
  }
  assert.equal(liveTargets, 0);
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

// Node accepts one connection in each turn of its loop, and under this load a turn is long.
await Promise.all(bindings.map(operations[0]));

const heaps: number[] = [];
let made = 0;
for (let round = 1; round <= ROUNDS; round++) {
  const work = async (api: Service<Api>): Promise<void> => {
    while (made < (calls * round) / ROUNDS) await operations[made++ % operations.length](api);
  };
  await Promise.all(bindings.map(work));
  heaps.push(await settledHeap());
  console.log(
    `${made} calls on ${stats(server).connections} connections: tables empty, heap ${(heaps[round - 1] / 2 ** 20).toFixed(1)} MiB`,
  );
}
for (const binding of bindings) binding[Symbol.dispose]();
assert.ok(heaps[ROUNDS - 1] - heaps[1] < MAX_GROWTH, "The heap has grown since the warm-up.");
