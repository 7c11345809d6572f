// The service and the callers' programs whose conversations are recorded.
import {
  currentCall,
  mapRemote,
  RpcTarget,
  type Service,
  type Socket,
  WorkerEntrypoint,
  withCallOptions,
} from "../../src/index.js";
import { HTTP_SCENARIOS, handleConnect, handleFetch } from "./http-scenarios.js";

/** What one run has started and not yet ended. After the close there must be nothing. */
export class Ledger {
  readonly open = new Set<{ what: string }>();
  repeated: string | undefined = undefined;

  /** Gives the function to call, once, at its end. */
  begin(what: string): () => void {
    const entry = { what };
    this.open.add(entry);
    return () => {
      if (!this.open.delete(entry)) this.repeated = what;
    };
  }

  track<Value>(what: string, promise: Promise<Value>): Promise<Value> {
    return promise.finally(this.begin(what));
  }
}

class Counter extends RpcTarget {
  #count = 0;
  readonly #end: () => void;

  constructor(private readonly ledger: Ledger) {
    super();
    this.#end = ledger.begin("a target's life");
  }

  get count(): number {
    return this.#count;
  }

  add(amount: number): number {
    this.#count += amount;
    return this.#count;
  }

  child(): Counter {
    return new Counter(this.ledger);
  }

  [Symbol.dispose](): void {
    this.#end();
  }
}

function bytes(): ReadableStream<Uint8Array> {
  return new ReadableStream({
    start(controller) {
      controller.enqueue(Uint8Array.of(1, 2, 3));
      controller.enqueue(Uint8Array.of(4));
      controller.close();
    },
  });
}

async function lengthOf(stream: ReadableStream<Uint8Array>): Promise<number> {
  let length = 0;
  for await (const chunk of stream as unknown as AsyncIterable<Uint8Array>) length += chunk.length;
  return length;
}

export class Api extends WorkerEntrypoint<Ledger> {
  override fetch(request: Request): Promise<Response> {
    return handleFetch(request, this.env);
  }

  connect(socket: Socket): Promise<void> {
    return handleConnect(socket, this.env);
  }

  echo(value: unknown): unknown {
    return value;
  }

  fail(): never {
    throw Object.assign(new RangeError("no"), { code: 7 });
  }

  counter(): Counter {
    return new Counter(this.env);
  }

  async callBack(callback: (value: number) => Promise<number>): Promise<number> {
    return this.env.track("a callback", (async () => await callback(1))());
  }

  upload(stream: ReadableStream<Uint8Array>): Promise<number> {
    return this.env.track("reading an upload", lengthOf(stream));
  }

  user(): string | null {
    return currentCall().metadata.get("user");
  }

  untilCanceled(): Promise<void> {
    const { signal } = currentCall();
    return this.env.track(
      "waiting to be canceled",
      new Promise((resolve) => signal.addEventListener("abort", () => resolve())),
    );
  }

  async *numbers(): AsyncGenerator<number | Counter> {
    const end = this.env.begin("a generator's life");
    try {
      yield* [1, 2, 3, 4];
      yield new Counter(this.env);
      yield* [5, 6];
    } finally {
      end();
    }
  }

  itself(): unknown {
    return this.ctx.exports.default;
  }

  download(): ReadableStream<Uint8Array> {
    return bytes();
  }

  fill(sink: WritableStream<Uint8Array>): Promise<void> {
    return this.env.track("filling a sink", bytes().pipeTo(sink));
  }

  wait(signal: AbortSignal): Promise<string> {
    signal.throwIfAborted();
    const aborted = new Promise<string>((resolve) => signal.addEventListener("abort", () => resolve("aborted")));
    return this.env.track("waiting for a signal", aborted);
  }
}

/** Each returns true when all went as it does between two sound ends. */
export const SCENARIOS: Record<string, (api: Service<Api>, ledger: Ledger) => Promise<boolean>> = {
  ...HTTP_SCENARIOS,
  async values(api) {
    const value = {
      list: [1n, "é€", new Date(0)],
      map: new Map([[1, Uint8Array.of(2)]]),
      headers: new Headers({ a: "b" }),
    };
    const [echoed, failed] = await Promise.allSettled([api.echo(value), api.fail()]);
    return echoed.status === "fulfilled" && failed.status === "rejected";
  },
  async stubs(api) {
    using counter = api.counter();
    using child = counter.child();
    const [added, count] = await Promise.all([child.add(2), child.count]);
    using settled = await counter;
    return added === count && (await settled.add(1)) === 1;
  },
  async callbacks(api, ledger) {
    using own = (await api.echo(new Counter(ledger))) as Service<Counter>;
    return (await api.callBack(async (value: number) => value + (await own.add(1)))) === 2;
  },
  async promises(api) {
    // By its answer the server has greeted.
    await api.echo(0);
    using counter = api.counter();
    const added = counter.add(api.echo(2) as never);
    const sums = mapRemote(api.echo([[1], [2]]), (row) => mapRemote(row, (one) => counter.add(one as never)));
    const [first, rest, length] = await Promise.all([added, sums, api.upload(api.download())]);
    return `${first} ${rest} ${length}` === "2 3,5 4";
  },
  async metadata(api) {
    const traceparent = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01";
    return (await withCallOptions(api, { metadata: { user: "ada", traceparent } }).user()) === "ada";
  },
  async cancellation(api) {
    const controller = new AbortController();
    const call = withCallOptions(api, { signal: controller.signal }).untilCanceled();
    const [outcome] = await Promise.all([call.catch(String), api.echo(0).finally(() => controller.abort("enough"))]);
    return outcome === "enough";
  },
  async iterable(api) {
    for await (const item of api.numbers()) {
      if (typeof item !== "function") continue;
      using counter = item;
      return (await counter.add(1)) === 1;
    }
    return false;
  },
  async binding(api) {
    using other = (await api.itself()) as Service<Api>;
    return (await other.echo(1)) === 1;
  },
  upload: async (api) => (await api.upload(bytes())) === 4,
  download: async (api) => (await lengthOf(await api.download())) === 4,
  async sink(api) {
    let length = 0;
    await api.fill(
      new WritableStream({
        write(chunk) {
          length += chunk.length;
        },
      }),
    );
    return length === 4;
  },
  async signal(api) {
    const controller = new AbortController();
    const [outcome] = await Promise.all([
      api.wait(controller.signal),
      api.echo(0).then(() => controller.abort("enough")),
    ]);
    return outcome === "aborted";
  },
};
