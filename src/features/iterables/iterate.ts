import { ignore } from "../../capnp/capability/capability.js";
import { defineOwn, typeName } from "../../clone/built-ins.js";
import { discard } from "../../jsrpc/calls/call-promise.js";
import { instancesIn } from "../../jsrpc/jsvalue/contents.js";
import type { Hold } from "../../jsrpc/stubs/hold.js";
import type { PromiseReference, Reference } from "../../jsrpc/stubs/reference.js";
import { StubReference, stubOf } from "../../jsrpc/stubs/stub.js";
import type { CallSettings } from "../../options/call-settings.js";
import { abortedSignal, merge } from "../../options/call-settings.js";
import { onAbort } from "../../platform/abort.js";
import { dispose } from "../../platform/dispose.js";
import { BATCH, checkStep, ITEMS_LOST, MAX_BATCH_ITEMS, MAX_REQUESTS, type Step } from "./requests.js";

const DONE = { done: true, value: undefined } as const;

interface Request {
  readonly call: PromiseReference;
  readonly count: number;
  readonly serial: number;
}

/** `for await` over a stub with `next()` and `return()`. It takes over the stub. */
export class RemoteIterator implements AsyncIterableIterator<unknown> {
  readonly #hold: Hold | undefined;
  readonly #options: CallSettings;
  readonly #requests: Request[] = [];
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
    const held = stub.viewed ?? stub;
    this.#hold = held instanceof StubReference ? held.hold : undefined;
    // The steps go by the options of the call that gave the iterator.
    const origin = this.#hold?.origin;
    const given = typeof origin === "object" ? origin.options : undefined;
    const operation = given?.operation;
    const merged = merge(operation ? operation.options : given, options ?? {});
    // A quiet source is not a slow call, so they have no deadline.
    this.#options = { ...merged, operation, timeoutMs: Infinity, isCancelable: true };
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
    // Otherwise a method whose call was canceled would wait for the next item of its argument, and keep that open.
    const stop = this.#hold?.onRelease(() => this.#cancel(new Error("The stub was disposed of while a loop read it.")));
    try {
      return await this.#refill();
    } finally {
      stop?.();
      this.#waiting = undefined;
      over();
    }
  }

  async return(value?: unknown): Promise<IteratorResult<unknown>> {
    if (!this.#closed) {
      const { metadata, operation } = this.#options;
      const returned = this.stub.invoke(["return"], [], { metadata, operation });
      // That answers the requests which read ahead. Canceled, they would show as failures in logs and traces.
      const ahead = this.#batches && !this.#waiting ? this.#requests.splice(0) : [];
      for (const { call } of ahead) call.promise().then(() => discard(call), ignore);
      this.#close();
      // Disposing of the stub has ended the iterator anyway, so only what its `finally` throws is news.
      await returned.promise().catch((error) => {
        for (const { call } of ahead) call.cancel?.(error, false);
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
      const [request] = this.#requests;
      const step = (await request.call.promise()) as Step & Partial<Disposable>;
      if (this.#closed) return DONE;
      checkWhole(step, request);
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
      const cause = (thrown as Error | undefined)?.message === ITEMS_LOST ? firstFailure(this.#requests[0]) : undefined;
      this.#close();
      throw cause ?? thrown;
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
    const serial = this.#serial++;
    const call = this.stub.invoke(["next"], [BATCH, count, this.#name, serial], this.#options);
    this.#requests.push({ call, count, serial });
  }

  #cancel(reason: Error): void {
    for (const { call } of this.#requests) call.cancel?.(reason, false);
  }

  #close(): void {
    this.#closed = true;
    this.#items = [];
    if (this.#requests.length > 0) this.#cancel(new DOMException("The loop has ended.", "AbortError"));
    for (const { call } of this.#requests.splice(0)) discard(call);
    this.stub.dispose();
  }
}

/** An interceptor may hide a step's failure, by a retry or with a result of its own. What that step took is then gone. */
function checkWhole(step: Step, request: Request): void {
  // An iterator of ours says which request it answers, and would have refused to answer one twice.
  if (step?.serial === request.serial) return;
  const isCovered = request.call.attempts?.some(({ state }, index) => index > 0 || state !== "fulfilled");
  if (isCovered) throw new Error(ITEMS_LOST);
  checkStep(step);
  if (!("done" in step || "value" in step || "items" in step)) checkStep(undefined);
}

function firstFailure({ call }: Request): unknown {
  return call.attempts?.find(({ state }) => state === "rejected")?.outcome;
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
    next: () => iterator?.next() ?? call.promise().then((result) => open(result).next(), explain),
    return: (value) => call.promise().then((result) => open(result).return?.(value) ?? DONE),
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}

/** Node's `pipeline` calls a source that is a function, as every stub is, and then loops over what that gives. */
function explain(error: unknown): never {
  if (!/was called as a function/.test((error as Error | undefined)?.message ?? "")) throw error;
  const advice = "If Node's stream.pipeline() did that, give it Readable.from(iterable).";
  throw new TypeError(`A remote iterable was called as a function. ${advice}`, { cause: error });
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
