import { gather, type Invocation, invoke, iterableOf, readAll, streamOf } from "./support.js";

/** The part of `cloudflare:workers`, or of this library, that the fixture and the interpreter need. */
export interface Runtime {
  RpcTarget: abstract new () => object;
  /** Without it, the caller's own recorder is used as it is. */
  RpcStub?: new (
    target: never,
  ) => object;
  WorkerEntrypoint: abstract new (...args: never[]) => object;
  /** For another library than these two. */
  handling?: Handling;
}

/** How a library passes objects by reference, and how its stubs are kept and let go. */
export interface Handling {
  share(target: object): object;
  /** Undefined if stubs have no duplicates. */
  dup?(stub: unknown): unknown;
  dispose(stubOrPromise: unknown): void;
  /** Whether a promise owns the stub that it gives, and so must be disposed of itself. */
  readonly promisesOwn: boolean;
}

/** As in a Worker. */
export const USUAL_HANDLING: Handling = {
  share: (target) => target,
  dup: (stub) => (stub as { dup(): unknown }).dup(),
  dispose: (stub) => (stub as Partial<Disposable> | undefined)?.[Symbol.dispose]?.(),
  promisesOwn: true,
};

/** Hears of each target that is made, and returns what its disposer must call. */
export type Census = (label: string) => () => void;

/** What the recorders of one party have received, in order. */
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

const wrap = (value: unknown, key: string | undefined) => (key === undefined ? value : { [key]: value });

/** The service that docs/conformance.md specifies. */
export function defineFixture(runtime: Runtime, census: Census = () => () => {}) {
  const { RpcTarget, WorkerEntrypoint, handling: { share, dup } = USUAL_HANDLING } = runtime;
  const newRecorder = (label: string, log = new Log()): object => share(new Recorder(log, label));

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
      return this.#log.after(after, () => wrap(newRecorder(label, this.#log), key));
    }

    echo(label: string, stub: unknown, after?: string, key?: string) {
      this.#log.append(label);
      return this.#log.after(after, () => wrap(dup ? dup(stub) : stub, key));
    }

    forward(label: string, stub: unknown, invocations: Invocation[]) {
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

    // Only the simulated network calls these two, so no other fixture needs them.

    gather(label: string, iterable: AsyncIterable<Uint8Array>) {
      this.#log.append(label);
      return gather(iterable);
    }

    generate(label: string, chunks: Uint8Array[]) {
      this.#log.append(label);
      return iterableOf(chunks, () => census(`generator of ${label}`));
    }

    [Symbol.dispose]() {
      this.#log.append(`${this.#label} disposed`);
      this.#disposed();
    }
  }

  class Fixture extends WorkerEntrypoint {
    open() {
      return newRecorder("root");
    }

    /** Only the simulated network calls this. */
    same(label: string) {
      return label;
    }
  }

  return { Fixture: Fixture as new () => object, newRecorder };
}
