import { ignore } from "../../capnp/capability/capability.js";
import { typeName } from "../../clone/built-ins.js";
import type { IncomingCall } from "../../jsrpc/calls/incoming-call.js";
import type { Context } from "../../jsrpc/context.js";
import { Snapshot } from "../../jsrpc/jsvalue/snapshot.js";
import { RpcTarget } from "../../jsrpc/stubs/target.js";
import { dispose } from "../../platform/dispose.js";
import { guardListeners } from "../../platform/listeners.js";
import { guardAfter, nextTurn } from "../../platform/timers.js";
import { type CallSource, type CurrentCall, detailsOf, origins, runningCall } from "../current-call/feature.js";
import { pacerOf } from "../pacing/pacer.js";
import { keepArguments } from "./arguments.js";
import type { Step } from "./requests.js";
import { Answered, BATCH, checkStep, MAX_BATCH_ITEMS } from "./requests.js";
import type { IterableSource } from "./sendable.js";

/** A batch ends with the item that takes it past this. */
const MAX_BATCH_BYTES = 32 << 10;
/** A larger item goes alone, so that one which is over a limit takes no other with it. */
const MAX_ITEM_BYTES = 64 << 10;
/** A step that takes more microtasks than this is waiting for something, and the batch leaves without it. */
const PATIENCE = 24;

/** How long a generator that is within a step may go on using its arguments, once its reader has gone. */
const LAST_STEP_MS = 1000;

/** How an async iterable travels: as a stub with `next()` and `return()`. It is stepped only when asked. */
export class IteratorTarget extends RpcTarget {
  readonly #source: IterableSource;
  readonly #context: Context;
  readonly #abandon: (item: unknown) => void;
  readonly #call: CallSource;
  #controller: AbortController | undefined;
  #iterator: AsyncIterator<unknown> | undefined;
  /** A step that was asked of the iterator, and that no result has taken. */
  #step: Promise<IteratorResult<unknown>> | undefined;
  /** Whether the iterator is still working on that. */
  #busy = false;
  /** What that step gave, once it has. */
  #ready: IteratorResult<unknown> | undefined;
  /** Whether the iterator has finished or thrown. */
  #ended = false;
  #closed = false;
  /** Each `next` starts after the one before it. */
  #queue: Promise<unknown> = Promise.resolve();
  /** The last `next` that was not a loop's reading ahead. A `return` takes nothing from that. */
  #owed: Promise<unknown> | undefined;
  readonly #answered = new Answered();
  /** Lets go of the arguments of the call that gave this. Undefined for an iterable that is itself an argument. */
  readonly #releaseArguments: (() => void) | undefined;
  /** Ends the wait of the `next` that is running. */
  #interrupt: (() => void) | undefined = undefined;

  /** `origin` is the call whose result this is, if any. `abandon` disposes of an item that will never be sent. */
  constructor(
    source: IterableSource,
    context: Context,
    origin: IncomingCall | undefined,
    abandon: (item: unknown) => void,
  ) {
    super();
    this.#source = source;
    this.#context = context;
    this.#abandon = abandon;
    if (origin) {
      origins.set(this, origin);
      this.#releaseArguments = keepArguments(origin);
      // A closing server waits for the whole loop, as it does for a stream.
      context.scope.activity.begin();
    }
    // A generator's body is its method's, but starts only with the first step.
    this.#call = {
      current: (): CurrentCall => {
        const { path = [], metadata = new Headers() } = origin ? detailsOf(origin) : {};
        this.#controller ??= new AbortController();
        return { path, metadata, signal: guardListeners(this.#controller.signal, context.settings.warn, context.env) };
      },
    };
  }

  /** Whether no caller has stepped or ended it. Static, since its members can all be called over RPC. */
  static isUntouched(target: IteratorTarget): boolean {
    return !target.#iterator && !target.#closed;
  }

  next(marker?: unknown, count?: unknown, loop?: unknown, serial?: unknown): Promise<Step> {
    let state: "queued" | "running" | "over" = "queued";
    // A call that went on waiting for a quiet iterator would keep this target from being disposed of.
    runningCall.get()?.onCancel?.(() => {
      if (state === "running") this.#interrupt?.();
      state = "over";
    });
    const taken = this.#queue.then(() => {
      if (state === "over") return {};
      state = "running";
      if (marker !== BATCH) return this.#one(marker).finally(() => this.#closeIfEnded());
      const take = (): Promise<Step> => this.#batch(Math.min(Number(count), MAX_BATCH_ITEMS));
      return this.#answered.once(Number(loop), Number(serial), take);
    });
    // An interceptor may hold the result, and a cancellation then must not end the wait of a later call.
    const end = (): void => {
      state = "over";
    };
    this.#queue = taken.then(end, end);
    if (marker !== BATCH) this.#owed = this.#queue;
    return taken;
  }

  async return(value?: unknown): Promise<Step> {
    const closed = this.#owed ? this.#closeAfter(this.#owed) : this.#close();
    this.#queue = Promise.allSettled([this.#queue, closed]);
    await closed;
    return { done: true, value };
  }

  [dispose](): Promise<void> {
    return this.#close();
  }

  /** A caller that steps by hand may never dispose of this. The last result, which may hold an argument, leaves first. */
  #closeIfEnded(): void {
    if (this.#ended && !this.#step) nextTurn(() => void this.#close());
  }

  async #one(sent: unknown, copier = new Snapshot((part) => part, this.#context.settings.steps)): Promise<Step> {
    const step = await this.#peek(sent).catch((thrown) => {
      this.#step = undefined;
      throw thrown;
    });
    if (step) this.#step = undefined;
    // The iterator may go on, and change its item, before this result is serialized.
    return step ? { done: step.done === true, value: copier.ofWhole(step.value) } : { done: true, value: undefined };
  }

  /** Waits for one item, and adds those that follow without a pause. What is not plain data goes alone. */
  async #batch(count: number): Promise<Step> {
    const items: unknown[] = [];
    let bytes = 0;
    const pacer = pacerOf(this.#context);
    const most = Math.min(MAX_BATCH_BYTES, pacer?.piece ?? Infinity);
    // A failure stays where it is for good, or a request that was retried would take it for the end.
    let step = await this.#peek(undefined);
    if (step === undefined) return { done: true, value: undefined };
    // What cannot join this batch stays too, until it comes first in a result.
    while (typeof step === "object" && step && !step.done && !this.#closed) {
      const copied = copyOfData(step.value, this.#context);
      if (!copied) break;
      items.push(copied.item);
      bytes += copied.bytes;
      this.#step = undefined;
      if (items.length >= count || bytes >= most) break;
      this.#advance(undefined);
      for (let turns = 0; this.#busy && turns < PATIENCE; turns++) await undefined;
      step = this.#ready;
    }
    const copier = new Snapshot((part) => part, this.#context.settings.steps);
    const result = items.length > 0 ? { items } : await this.#one(undefined, copier);
    return pacer ? pacer.send(bytes + copier.bytes, () => result) : result;
  }

  /** The next step, which stays until it is taken. Undefined if there will be none, or the wait was ended. */
  #peek(sent: unknown): Promise<IteratorResult<unknown> | undefined> {
    return new Promise((resolve, reject) => {
      if (this.#closed || (this.#ended && !this.#step)) return resolve(undefined);
      this.#interrupt = () => resolve(undefined);
      (this.#step ?? this.#advance(sent)).then(checkStep).then(resolve, reject);
    });
  }

  #advance(sent: unknown): Promise<IteratorResult<unknown>> {
    let step: Promise<IteratorResult<unknown>>;
    try {
      step = Promise.resolve(runningCall.run(this.#call, () => this.#open().next(sent)));
    } catch (thrown) {
      step = Promise.reject(thrown);
    }
    this.#step = step;
    this.#busy = true;
    this.#ready = undefined;
    step.then(this.#stepped, () => this.#stepped(undefined));
    return step;
  }

  readonly #stepped = (result: IteratorResult<unknown> | undefined): void => {
    this.#busy = false;
    this.#ready = result;
    this.#ended ||= !result || result.done === true;
  };

  #open(): AsyncIterator<unknown> {
    const source = this.#source;
    this.#iterator ??= Symbol.asyncIterator in source ? source[Symbol.asyncIterator]() : awaitingEach(source);
    return this.#iterator;
  }

  /** A generator takes its calls in turn. Any other iterator may need `return` to end a `next` that is waiting. */
  async #closeAfter(owed: Promise<unknown>): Promise<void> {
    const turn = new Promise<void>((resolve) => nextTurn(resolve));
    await Promise.race([owed, turn]);
    if (typeName(this.#iterator) === "AsyncGenerator") {
      this.#controller?.abort();
      await owed;
    }
    await this.#close();
  }

  async #close(): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    if (this.#releaseArguments) this.#context.scope.activity.end();
    this.#interrupt?.();
    this.#step?.then(
      (step) => this.#abandon(step?.value),
      () => {},
    );
    this.#controller?.abort();
    const wasBusy = this.#busy;
    const release = this.#releaseArguments ?? ignore;
    const returned = this.#endIterator().finally(release);
    if (!wasBusy) return returned;
    // A generator ends only once it has finished its step, which may take for ever.
    const cancel = guardAfter(LAST_STEP_MS, release);
    returned
      .catch((cause) => this.#context.settings.warn(new Error("An iterator failed as it was ended.", { cause })))
      .then(cancel);
  }

  async #endIterator(): Promise<void> {
    // An iterable that was never opened has nothing to end, but an iterator may already hold something.
    if (this.#ended || !(this.#iterator || "next" in this.#source)) return;
    await (this.#iterator ?? (this.#source as Generator)).return?.(undefined);
  }
}

/** As `for await` treats a synchronous generator. */
async function* awaitingEach(generator: Generator<unknown>): AsyncGenerator<unknown> {
  try {
    return yield* generator;
  } finally {
    // Not every runtime ends a generator whose item has rejected.
    generator.return(undefined);
  }
}

/** Undefined for an item that cannot share a batch. */
function copyOfData(value: unknown, { settings }: Context): { item: unknown; bytes: number } | undefined {
  const copier = new Snapshot(() => {
    copier.bytes = Infinity;
  }, settings.steps);
  try {
    const item = copier.of(value);
    return copier.bytes <= MAX_ITEM_BYTES ? { item, bytes: copier.bytes } : undefined;
  } catch {
    return undefined;
  }
}
