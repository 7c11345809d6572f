// The files of this folder also run in workerd, as they are. They import nothing from outside it but types.

/** The part of `cloudflare:workers`, or of this library, that the fixture and the interpreter need. */
export interface Runtime {
  RpcTarget: abstract new () => object;
  RpcStub: new (target: never) => object;
  WorkerEntrypoint: abstract new (...args: never[]) => object;
}

/** Hears of each target that is made, and returns what its disposer must call. */
export type Census = (label: string) => () => void;

/** A method's name and arguments, or a property's name alone. */
export interface Invocation {
  name: string;
  args?: unknown[];
}

type Stub = { dup(): Stub };

/** Starts the call or the read before it returns. A property is only read once `then` is called on it. */
export function invoke(stub: unknown, { name, args }: Invocation): Promise<unknown> {
  const members = stub as Record<string, PromiseLike<unknown> & ((...args: unknown[]) => Promise<unknown>)>;
  return args ? members[name](...args) : new Promise((resolve, reject) => void members[name].then(resolve, reject));
}

export function streamOf(chunks: readonly Uint8Array[], before?: Promise<void>): ReadableStream<Uint8Array> {
  const rest = [...chunks];
  return new ReadableStream({
    async pull(controller) {
      await before;
      const chunk = rest.shift();
      if (chunk) controller.enqueue(chunk);
      else controller.close();
    },
  });
}

export async function readAll(stream: ReadableStream<Uint8Array>): Promise<Uint8Array> {
  const chunks: Uint8Array[] = [];
  const reader = stream.getReader();
  for (let next = await reader.read(); !next.done; next = await reader.read()) chunks.push(next.value);
  return concat(chunks);
}

export function concat(chunks: readonly Uint8Array[]): Uint8Array {
  const whole = new Uint8Array(chunks.reduce((length, chunk) => length + chunk.length, 0));
  let at = 0;
  for (const chunk of chunks) {
    whole.set(chunk, at);
    at += chunk.length;
  }
  return whole;
}

export class Log {
  readonly labels: string[] = [];
  #waiting: { label: string; resolve(): void }[] = [];

  append(label: string): number {
    for (const waiter of this.#waiting) if (waiter.label === label) waiter.resolve();
    this.#waiting = this.#waiting.filter((waiter) => waiter.label !== label);
    return this.labels.push(label) - 1;
  }

  /** Runs `produce` now, or once `label` is in the log. */
  after<Result>(label: string | undefined, produce: () => Result): Result | Promise<Awaited<Result>> {
    if (label === undefined || this.labels.includes(label)) return produce();
    return new Promise<void>((resolve) => this.#waiting.push({ label, resolve })).then(produce) as never;
  }
}

const wrap = (value: object, key: string | undefined) => (key === undefined ? value : { [key]: value });

/** The service that docs/conformance.md specifies. */
export function defineFixture({ RpcTarget, WorkerEntrypoint }: Runtime, census: Census = () => () => {}) {
  class Recorder extends RpcTarget {
    readonly #log: Log;
    readonly #label: string;
    readonly #disposed: () => void;

    constructor(log: Log, label: string) {
      super();
      this.#log = log;
      this.#label = label;
      this.#disposed = census(label);
    }

    log(after?: string) {
      return this.#log.after(after, () => [...this.#log.labels]);
    }

    record(label: string) {
      return this.#log.append(label);
    }

    get tick() {
      return this.#log.append("tick");
    }

    fail(label: string) {
      this.#log.append(label);
      throw new Error(label);
    }

    create(label: string, after?: string, key?: string) {
      this.#log.append(label);
      return this.#log.after(after, () => wrap(new Recorder(this.#log, label), key));
    }

    echo(label: string, stub: Stub, after?: string, key?: string) {
      this.#log.append(label);
      return this.#log.after(after, () => wrap(stub.dup(), key));
    }

    forward(label: string, stub: Stub, invocations: Invocation[]) {
      this.#log.append(label);
      return Promise.all(invocations.map((invocation) => invoke(stub, invocation)));
    }

    read(label: string, source: ReadableStream | Request | Response, after?: string) {
      this.#log.append(label);
      return this.#log.after(after, () => readAll(("body" in source ? source.body : source) as ReadableStream));
    }

    async write(label: string, stream: WritableStream, chunks: Uint8Array[]) {
      this.#log.append(label);
      const writer = stream.getWriter();
      for (const chunk of chunks) await writer.write(chunk);
      await writer.close();
    }

    download(label: string, chunks: Uint8Array[]) {
      this.#log.append(label);
      return streamOf(chunks);
    }

    watch(label: string, signal: AbortSignal) {
      this.#log.append(label);
      // Older releases of workerd fire only `onabort` on a signal that they received.
      return new Promise<void>((resolve) => {
        if (signal.aborted) resolve();
        else signal.onabort = () => resolve();
      });
    }

    [Symbol.dispose]() {
      this.#log.append(`${this.#label} disposed`);
      this.#disposed();
    }
  }

  class Fixture extends WorkerEntrypoint {
    open() {
      return new Recorder(new Log(), "root");
    }
  }

  return {
    Fixture: Fixture as new () => object,
    newRecorder: (label: string): object => new Recorder(new Log(), label),
  };
}
