import { ignore } from "../../capnp/capability/capability.js";
import { defineOwn, typeName } from "../../clone/built-ins.js";
import { discard } from "../../jsrpc/calls/call-promise.js";
import { instancesIn } from "../../jsrpc/jsvalue/contents.js";
import type { PromiseReference, Reference } from "../../jsrpc/stubs/reference.js";
import { stubOf } from "../../jsrpc/stubs/stub.js";
import type { CallSettings } from "../../options/call-settings.js";
import { abortedSignal } from "../../options/call-settings.js";
import { onAbort } from "../../platform/abort.js";
import { dispose } from "../../platform/dispose.js";
import { BATCH, checkStep, MAX_BATCH_ITEMS, type Step } from "./iterator-target.js";

/** Enough to cover a round trip, and few enough to bound what large items take. */
const MAX_REQUESTS = 4;
const DONE = { done: true, value: undefined } as const;

/** `for await` over a stub with `next()` and `return()`. It takes over the stub. */
export class RemoteIterator implements AsyncIterableIterator<unknown> {
  /** A quiet source is not a slow call, so steps have no deadline. */
  readonly #options: CallSettings;
  readonly #requests: { call: PromiseReference; count: number }[] = [];
  #items: unknown[] = [];
  #index = 0;
  #taken = 0;
  /** Tells its requests from those of another loop on the same iterator. */
  readonly #name = Math.random();
  #serial = 0;
  /** Whether the other end has shown that it is this library, whose `next` can be called ahead of time. */
  #batches = false;
  #closed = false;
  /** The step that is being waited for. */
  #waiting: Promise<unknown> | undefined;

  constructor(
    private readonly stub: Reference,
    options: CallSettings | undefined,
  ) {
    this.#options = { ...options, timeoutMs: Infinity, isCancelable: true };
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<IteratorResult<unknown>> {
    if (this.#waiting) return this.#waiting.then(() => this.next());
    if (this.#closed) return Promise.resolve(DONE);
    if (this.#index < this.#items.length && !abortedSignal(this.#options)) return Promise.resolve(this.#take());
    return this.#wait();
  }

  /** Nothing else may await what this gives, or the stack of an error would not name the loop. */
  async #wait(): Promise<IteratorResult<unknown>> {
    let over = ignore;
    this.#waiting = new Promise<void>((resolve) => {
      over = resolve;
    });
    try {
      return await this.#refill();
    } finally {
      this.#waiting = undefined;
      over();
    }
  }

  async return(value?: unknown): Promise<IteratorResult<unknown>> {
    if (!this.#closed) {
      const returned = this.stub.invoke(["return"], [], { metadata: this.#options.metadata });
      this.#close();
      // Disposing of the stub has ended the iterator anyway, so only what its `finally` throws is news.
      await returned.promise().catch((error) => {
        if (error?.remote && !error.retryable && !/implement the method "return"/.test(error.message)) throw error;
      });
      returned.dispose();
    }
    return { done: true, value };
  }

  #take(): IteratorResult<unknown> {
    this.#taken++;
    return { done: false, value: this.#items[this.#index++] };
  }

  async #refill(): Promise<IteratorResult<unknown>> {
    try {
      abortedSignal(this.#options)?.throwIfAborted();
      if (this.#requests.length === 0) this.#request(1);
      this.#readAhead();
      const step = (await this.#requests[0].call.promise()) as Step & Partial<Disposable>;
      if (this.#closed) return DONE;
      checkStep(step);
      this.#requests.shift();
      const isBatch = Array.isArray(step.items) && !("value" in step);
      if (isBatch) step[dispose]?.();
      else passDisposer(step);
      if (step.done) {
        // These are being answered too. Canceled, they would show as failures in logs and traces.
        for (const { call } of this.#requests.splice(0)) call.promise().then(() => call.dispose(), ignore);
        this.#close();
        return { done: true, value: step.value };
      }
      this.#batches ||= isBatch;
      this.#items = isBatch ? (step.items as unknown[]) : [step.value];
      this.#index = 0;
      return this.#items.length > 0 ? this.#take() : this.#refill();
    } catch (thrown) {
      if (this.#closed) return DONE;
      this.#close();
      throw thrown;
    }
  }

  /** Asks for no more than has been taken so far, so that a loop which ends early has made little work. */
  #readAhead(): void {
    if (!this.#batches) return;
    const allowed = Math.min(this.#taken, 2 * MAX_BATCH_ITEMS);
    const count = Math.ceil(allowed / 2);
    let asked = this.#requests.reduce((sum, request) => sum + request.count, 0);
    for (; asked + count <= allowed && this.#requests.length < MAX_REQUESTS; asked += count) this.#request(count);
  }

  #request(count: number): void {
    this.#requests.push({
      call: this.stub.invoke(["next"], [BATCH, count, this.#name, this.#serial++], this.#options),
      count,
    });
  }

  #close(): void {
    this.#closed = true;
    this.#items = [];
    for (const { call } of this.#requests.splice(0)) {
      call.cancel?.(new DOMException("The loop has ended.", "AbortError"), false);
      discard(call);
    }
    this.stub.dispose();
  }
}

/** The loop sees only the item, so that gets the step's disposer. A step of plain data is disposed of at once. */
function passDisposer(step: Step & Partial<Disposable>): void {
  const { value } = step;
  if (typeof value === "object" && value && !(dispose in value) && Object.isExtensible(value)) {
    defineOwn(value, dispose, step[dispose], false);
  }
  if (instancesIn(value).next().done) step[dispose]?.();
}

/** `for await` straight on a call: over the iterator, stream or collection that it gives. */
export function iterateResult(
  call: PromiseReference,
  options: CallSettings | undefined,
): AsyncIterableIterator<unknown> {
  let iterator: AsyncIterator<unknown> | undefined;
  const open = (result: unknown): AsyncIterator<unknown> => {
    const stub = stubOf(result);
    iterator ??= stub ? new RemoteIterator(stub, options) : iterateLocally(result, options);
    return iterator;
  };
  return {
    next: () => iterator?.next() ?? call.promise().then((result) => open(result).next()),
    return: (value) => call.promise().then((result) => open(result).return?.(value) ?? DONE),
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}

async function* iterateLocally(result: unknown, options: CallSettings | undefined): AsyncGenerator<unknown> {
  if (options?.signals && typeName(Object(result)) === "ReadableStream")
    return yield* chunksUntil(result as ReadableStream, options.signals);
  if (Symbol.asyncIterator in Object(result) || Symbol.iterator in Object(result))
    return yield* result as AsyncIterable<unknown>;
  (result as Partial<Disposable> | undefined)?.[dispose]?.();
  const advice =
    typeName(result) === "Object" ? " A plain object travels as its data. Return the iterator that it gives." : "";
  throw new TypeError(`for await was used on a call whose result is not iterable.${advice}`);
}

/** A stream's own iterator cannot be ended while it waits for a chunk. */
async function* chunksUntil(stream: ReadableStream, signals: readonly AbortSignal[]): AsyncGenerator<unknown> {
  const reader = stream.getReader();
  const cancel = (reason?: unknown): void => void reader.cancel(reason).catch(ignore);
  const stop = onAbort(signals, cancel);
  try {
    for (;;) {
      const step = abortedSignal({ signals }) ? undefined : await reader.read();
      abortedSignal({ signals })?.throwIfAborted();
      if (!step || step.done) return;
      yield step.value;
    }
  } finally {
    stop();
    cancel();
  }
}
