import type { Call } from "./call.js";
import { BrokenCapability, Capability, ignore, innermost, subscribe, type Unsubscribe } from "./capability.js";
import { cascade } from "./cascade.js";
import { RpcError } from "./error.js";

/** Each link of a chain of promises stays in memory, and every call walks it. */
const MAX_CHAIN = 4096;

/** A capability that will turn into another. Calls made until then wait in order. */
export class PromiseCapability extends Capability {
  /** Owned. It shows as the resolution only once the queue has drained. */
  #target: Capability | undefined;
  #drained = false;
  /** The longest chain of promises that have resolved to this one. */
  #chain = 0;
  /**
   * Each waiting call holds a count of this promise, so that it is not abandoned under them. But not an orphan,
   * which is no reason to keep the source running.
   */
  #queue: Set<Call> | undefined;
  #listeners: Set<() => void> | undefined = undefined;
  readonly #onDone: (() => void) | undefined;
  #source: Call | undefined;

  /** `onDone` runs when the promise is resolved or abandoned. `source` is the call whose results it stands in. */
  constructor(onDone?: () => void, source?: Call) {
    super();
    this.#onDone = onDone;
    this.#source = source;
  }

  call(call: Call): void {
    if (!call.hop()) return;
    if (this.#drained) innermost(this).call(call);
    else this.callUnresolved(call);
  }

  protected callUnresolved(call: Call): void {
    if (call.isPipelinedOn && this.#waitsFor(call)) {
      call.reject(new RpcError("failed", "A call was sent to a promise for its own results."));
      return;
    }
    this.#queue ??= new Set();
    const queue = this.#queue.add(call);
    if (!call.orphaned) this.dup();
    call.waitsFor = this.#source;
    call.onOrphaned = () => this.release();
    call.onCancel = () => {
      call.waitsFor = undefined;
      if (!queue.delete(call)) return;
      this.refused(call);
      if (!call.orphaned) this.release();
    };
  }

  get hasQueue(): boolean {
    return this.#queue !== undefined && this.#queue.size > 0;
  }

  /** A peer can resolve promises so that calls wait for each other's results. No break would ever free them. */
  #waitsFor(call: Call): boolean {
    let next = this.#source;
    for (let length = 0; next && next !== call && length < MAX_CHAIN; length++) next = next.waitsFor;
    return next === call;
  }

  /** Takes over the caller's count of `target`. Only the first resolution counts. */
  resolve(target: Capability): void {
    if (!this.#target && this.isAlive()) {
      this.#target = this.#accept(innermost(target));
      this.#source = undefined;
      cascade(PromiseCapability.#drain, this.dup());
    }
    target.release();
  }

  #accept(target: Capability): Capability {
    let length = this.#chain;
    for (let next: Capability | undefined = target; next; next = next.forwardsTo()) {
      if (next === this) return new BrokenCapability(new RpcError("failed", "A promise resolved to itself."));
      if (++length > MAX_CHAIN) {
        return new BrokenCapability(new RpcError("failed", `A promise led through over ${MAX_CHAIN} others.`));
      }
      if (next instanceof PromiseCapability) next.#chain = Math.max(next.#chain, length);
    }
    return target.dup();
  }

  static #drain(promise: PromiseCapability): void {
    const target = promise.#target as Capability;
    promise.losses?.passTo(target);
    // A call made meanwhile joins the end of the queue.
    for (const call of promise.#queue ?? NONE) {
      promise.#queue?.delete(call);
      call.onCancel = call.onOrphaned = call.waitsFor = undefined;
      const { orphaned } = call;
      innermost(target).call(call);
      if (!orphaned) promise.release();
    }
    promise.#queue = promise.losses = undefined;
    promise.#drained = true;
    for (const listener of promise.#listeners ?? NONE) listener();
    promise.#listeners = undefined;
    promise.#onDone?.();
    promise.release();
  }

  reject(error: RpcError): void {
    this.resolve(new BrokenCapability(error));
  }

  protected destroy(): void {
    if (this.#target) this.#target.release();
    else this.#onDone?.();
  }

  protected override isWrite(): false | "unknown" {
    return this.#target ? false : "unknown";
  }

  override resolution(): Capability | undefined {
    return this.#drained ? this.#target : undefined;
  }

  override forwardsTo(): Capability | undefined {
    return this.#target;
  }

  override isPromise(): boolean {
    return !this.#drained;
  }

  override onResolved(listener: () => void): Unsubscribe {
    this.#listeners ??= new Set();
    return subscribe(this.#listeners, listener);
  }

  override onBroken(listener: (error: RpcError) => void): Unsubscribe {
    if (this.#drained) return innermost(this).onBroken(listener);
    let unsubscribe: Unsubscribe = ignore;
    unsubscribe = this.onResolved(() => {
      unsubscribe = this.onBroken(listener);
    });
    return () => unsubscribe();
  }
}

const NONE: readonly never[] = [];
