import { ignore, type Unsubscribe } from "../../capnp/capability/capability.js";
import { refuseCall } from "../../jsrpc/calls/outgoing-call.js";
import { Context, NO_SESSION } from "../../jsrpc/context.js";
import type { Settings } from "../../jsrpc/feature.js";
import { Snapshot } from "../../jsrpc/jsvalue/snapshot.js";
import { promiseProxy, stubProxy } from "../../jsrpc/stubs/proxies.js";
import type { BrokenListener, Path, PromiseReference, Reference } from "../../jsrpc/stubs/reference.js";
import { referenceOf } from "../../jsrpc/stubs/reference.js";
import { StubReference } from "../../jsrpc/stubs/stub.js";
import { abortedSignal, type CallSettings, timeoutError } from "../../options/call-settings.js";
import { onAbort } from "../../platform/abort.js";
import { NO_ENV } from "../../platform/env.js";
import { logWarning } from "../../platform/globals.js";
import { after, MAX_TIMER_MS, now } from "../../platform/timers.js";

const MAX_CALLS = 1000;
const MAX_BYTES = 32 << 20;

interface Asked {
  readonly path: Path;
  readonly args: unknown[] | undefined;
  readonly options: CallSettings | undefined;
}

type Target = Pick<Reference, "invoke">;

/** The calls that wait for a renewing stub to be live, with those that are pipelined on them, in the order made. */
export class Waiting {
  readonly calls = new Set<WaitingCall>();
  bytes = 0;

  get size(): number {
    return this.calls.size;
  }

  /** With `error`, the call fails at once. */
  add(asked: Asked, settings: Settings | undefined, error: unknown, parent?: WaitingCall): PromiseReference {
    const call = new WaitingCall(this, asked, settings, parent);
    const isFull = this.calls.size > MAX_CALLS || (this.calls.size > 1 && this.bytes > MAX_BYTES);
    const full = `More than ${MAX_CALLS} calls, or ${MAX_BYTES} bytes, wait for a renewing stub. Make fewer while it is lost.`;
    if (error || isFull) call.fail(error ?? Object.assign(new Error(full), { overloaded: true }));
    return call;
  }

  send(target: Target): void {
    const calls = [...this.calls];
    for (const call of calls) call.send(target);
    // Only now, since later calls may be pipelined on one that has been disposed of.
    for (const call of calls) if (call.isDisposed) call.dispose();
  }

  fail(error: unknown): void {
    for (const call of this.calls) call.fail(error);
  }
}

/** The promise of a call whose outcome needs no peer. */
export function settledCall(outcome: Promise<unknown>): PromiseReference {
  const call = new WaitingCall(new Waiting(), { path: [], args: undefined, options: undefined }, undefined, undefined);
  outcome.then(
    (value) => call.settle(value),
    (error) => call.fail(error),
  );
  return call;
}

class WaitingCall implements PromiseReference {
  isDisposed = false;
  #sent: PromiseReference | undefined;
  #failure: { error: unknown } | undefined;
  #args: unknown[] | undefined;
  readonly #madeAt = now();
  readonly #stops: Unsubscribe[] = [];
  #resolve: (outcome: () => unknown) => void = ignore;
  /** Gives what gives the outcome, so that a failure which nobody asks for is no unhandled rejection. */
  readonly #decided = new Promise<() => unknown>((resolve) => {
    this.#resolve = resolve;
  });

  constructor(
    private readonly waiting: Waiting,
    private readonly asked: Asked,
    private readonly known: Settings | undefined,
    private readonly parent: WaitingCall | undefined,
  ) {
    const { path, args, options } = asked;
    waiting.calls.add(this);
    // The caller may change its arguments, or dispose of them, as soon as the call is made.
    const copier = new Snapshot((part) => this.#keep(part), known?.steps);
    try {
      this.#args = copier.ofWhole(args) as unknown[] | undefined;
    } catch (thrown) {
      this.fail(thrown);
      return;
    }
    waiting.bytes += copier.bytes;
    this.#stops.push(() => {
      waiting.bytes -= copier.bytes;
    });
    const timeoutMs = this.#timeoutMs;
    const expire = (): void => this.fail(timeoutError(`The call of ${path.join(".") || "a function"}`, timeoutMs));
    if (timeoutMs <= MAX_TIMER_MS) this.#stops.push(after(timeoutMs, expire));
    if (options?.signals) this.#stops.push(onAbort(options.signals, (reason) => this.fail(reason)));
    const aborted = abortedSignal(options);
    if (aborted) this.fail(aborted.reason);
  }

  get settings(): Settings {
    return (this.#sent?.settings ?? this.known) as Settings;
  }

  get #timeoutMs(): number {
    return this.asked.options?.timeoutMs ?? this.known?.timeoutMs ?? Infinity;
  }

  send(root: Target): void {
    const target = this.parent ? this.parent.#sent : root;
    if (!target || !this.waiting.calls.delete(this)) return;
    const { path, options } = this.asked;
    const left = Math.max(0, Math.ceil(this.#timeoutMs - (now() - this.#madeAt)));
    const sent = target.invoke(path, this.#args, left < Infinity ? { ...options, timeoutMs: left } : options);
    this.#sent = sent;
    this.#end(() => sent.promise());
  }

  fail(error: unknown): void {
    if (!this.waiting.calls.delete(this)) return;
    this.#failure = { error };
    // That disposes of the targets among the arguments.
    const request = { path: this.asked.path, args: this.#args, options: undefined };
    if (this.known) refuseCall(request, new Context(this.known, NO_SESSION, NO_ENV), error);
    this.#end(() => Promise.reject(error));
    for (const call of this.waiting.calls) if (call.parent === this) call.fail(error);
  }

  settle(value: unknown): void {
    this.#end(() => value);
    this.fail(new TypeError("Await this value before you use it: it is not a stub."));
  }

  promise(): Promise<unknown> {
    return this.#decided.then((outcome) => outcome());
  }

  invoke(path: Path, args: unknown[] | undefined, options = this.asked.options): PromiseReference {
    if (this.#sent) return this.#sent.invoke(path, args, options);
    const disposal = this.isDisposed ? new Error("RPC promise used after being disposed.") : undefined;
    return this.waiting.add({ path, args, options }, this.known, this.#failure?.error ?? disposal, this);
  }

  async *iterate(): AsyncIterator<unknown> {
    const outcome = await this.#decided;
    const sent = this.#sent;
    yield* (sent ? promiseProxy(sent) : await outcome()) as AsyncIterable<unknown>;
  }

  describe(): string {
    return this.#sent?.describe() ?? `RpcPromise(${this.#failure ? "rejected" : "pending"})`;
  }

  dispose(): void {
    this.isDisposed = true;
    this.#sent?.dispose();
  }

  onBroken(listener: BrokenListener): Unsubscribe {
    let stop: Unsubscribe | undefined = ignore;
    void this.#decided.then(() => {
      if (stop && this.#sent) stop = this.#sent.onBroken(listener);
      else if (stop && this.#failure) listener(this.#failure.error as Error, this.known?.warn ?? logWarning);
    });
    return () => {
      stop?.();
      stop = undefined;
    };
  }

  #keep(part: object | symbol): unknown {
    const stub = referenceOf(part);
    if (!(stub instanceof StubReference)) return part;
    const copy = stub.copy();
    this.#stops.push(() => copy.dispose());
    if (this.known?.dupParamStubs === false) stub.dispose("handed over");
    return stubProxy(copy);
  }

  #end(outcome: () => unknown): void {
    this.#args = undefined;
    for (const stop of this.#stops.splice(0)) stop();
    this.#resolve(outcome);
  }
}
