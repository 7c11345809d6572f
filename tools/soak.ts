// npm run soak [CALLS [CONNECTIONS]]: mixed calls over loopback, then a check of the heap and the tables.
import assert from "node:assert/strict";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import {
  bind,
  currentCall,
  type Interceptor,
  OutputGate,
  RpcTarget,
  type Service,
  type Socket,
  stats,
  type ValueType,
  WebSocketPair,
  WorkerEntrypoint,
  webSocketResponse,
  withCallOptions,
} from "../src/index.js";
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

class Money {
  constructor(private readonly cents: number) {}
  static readonly type: ValueType<Money, number> = {
    name: "Money",
    version: 1,
    is: (value) => value instanceof Money,
    encode: (value) => value.cents,
    decode: (cents) => new Money(cents),
  };
}

const gate = new OutputGate();
const neighbour = bind({ double: (value: number) => 2 * value });

class Api extends WorkerEntrypoint {
  override fetch(): Response {
    const [theirs, ours] = Object.values(new WebSocketPair());
    ours.accept();
    ours.addEventListener("message", ({ data }) => ours.send(data));
    return webSocketResponse(theirs);
  }
  connect(socket: Socket): Promise<void> {
    return socket.readable.pipeTo(socket.writable);
  }
  untilCanceled(begun: () => void): Promise<unknown> {
    begun();
    return once(currentCall().signal, "abort").then(() => new Counter());
  }
  user(): string | null {
    gate.hold(sleep(0), "a write");
    return currentCall().metadata.get("user");
  }
  async *counters(): AsyncGenerator<number | Counter> {
    for (let index = 0; ; index++) yield index % 4 === 3 ? new Counter() : index;
  }
  neighbour(): typeof neighbour {
    return neighbour;
  }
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
  async aborted(signal: AbortSignal): Promise<unknown> {
    if (!signal.aborted) await once(signal, "abort");
    return signal.reason;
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
  async (api) => assert.ok((await api.echo(new Money(5))) instanceof Money),
  async (api) =>
    assert.equal(await withCallOptions(api, { timeoutMs: 600_000, metadata: { user: "ada" } }).user(), "ada"),
  async (api) => {
    const controller = new AbortController();
    const call = withCallOptions(api, { signal: controller.signal }).untilCanceled(() => controller.abort("stop"));
    assert.equal(await call.catch(String), "stop");
  },
  async (api) => {
    for await (const item of api.counters()) {
      if (typeof item === "number") continue;
      item[Symbol.dispose]();
      break;
    }
  },
  async (api) => {
    using other = await api.neighbour();
    assert.equal(await other.double(2), 4);
  },
];

/** These open a socket each, so they are fewer, or the system would run out of ports. */
const rareOperations: typeof operations = [
  async (api) => {
    const { webSocket } = await api.fetch("http://a.test/", { headers: { upgrade: "websocket" } });
    assert.ok(webSocket);
    webSocket.accept();
    webSocket.send("ping");
    assert.equal((await once(webSocket, "message"))[0].data, "ping");
    webSocket.close();
    await once(webSocket, "close");
  },
  async (api) => {
    const { readable, writable } = api.connect("echo.test:7");
    assert.equal((await Promise.all([textOf(readable), streamOf("bytes").pipeTo(writable)]))[0], "bytes");
  },
];
const operationAt = (index: number) =>
  index % 100 === 99 ? rareOperations[Math.floor(index / 100) % 2] : operations[index % operations.length];

const shutdown = new AbortController();
const onWarning = (warning: Error): void => {
  console.error(warning);
  process.exitCode = 1;
};
const types = [Money.type];
const patient: Interceptor = async (_, next) => sleep(0).then(() => next());
await using server = await serve(Api, { onWarning, types, interceptors: gate.interceptors });
const bindings = Array.from({ length: connections }, (_, index) =>
  connect<Api>(server.address, {
    onWarning,
    types,
    interceptors: { outgoing: index % 3 === 0 ? [patient] : [] },
    autogates: { "rpc-use-external-pusher": index % 2 === 0 },
  }),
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
    while (made < (calls * round) / ROUNDS) await operationAt(made++)(api);
  };
  await Promise.all(bindings.map(work));
  heaps.push(await settledHeap());
  console.log(
    `${made} calls on ${stats(server).connections} connections: tables empty, heap ${(heaps[round - 1] / 2 ** 20).toFixed(1)} MiB`,
  );
}
for (const binding of bindings) binding[Symbol.dispose]();
assert.ok(heaps[ROUNDS - 1] - heaps[1] < MAX_GROWTH, "The heap has grown since the warm-up.");
