import type { Call } from "./call.js";
import { BrokenCapability, Capability, ignore, innermost, subscribe, type Unsubscribe } from "./capability.js";
import { RpcError } from "./error.js";

/** A capability that will turn into another. Calls made until then wait in order. */
export class PromiseCapability extends Capability {
  #resolution: Capability | undefined = undefined;
  #resolved = false;
  /** Each waiting call holds a count of this promise, so that it is not abandoned under them. */
  #queue: Set<Call> | undefined = undefined;
  #listeners: Set<() => void> | undefined = undefined;
  readonly #onDone: (() => void) | undefined;

  /** `onDone` runs when the promise is resolved or abandoned, whichever comes first. */
  constructor(onDone?: () => void) {
    super();
    this.#onDone = onDone;
  }

  call(call: Call): void {
    if (this.#resolution) innermost(this.#resolution).call(call);
    else this.callUnresolved(call);
  }

  protected callUnresolved(call: Call): void {
    this.#queue ??= new Set();
    const queue = this.#queue.add(call);
    this.dup();
    call.onCancel = () => {
      if (queue.delete(call)) this.release();
    };
  }

  /** Takes over the caller's count of `target`. Only the first resolution counts. */
  resolve(target: Capability): void {
    if (this.#resolved) {
      target.release();
      return;
    }
    this.#resolved = true;
    let resolution = target;
    if (innermost(target) === this) {
      resolution = new BrokenCapability(new RpcError("failed", "A promise capability resolved to itself."));
    }
    this.dup();
    // The queue drains before the resolution shows, so a call made meanwhile joins its end.
    for (const call of this.#queue ?? NONE) {
      this.#queue?.delete(call);
      call.onCancel = undefined;
      innermost(resolution).call(call);
      this.release();
    }
    this.#queue = undefined;
    this.#resolution = resolution;
    for (const listener of this.#listeners ?? NONE) listener();
    this.#listeners = undefined;
    this.#onDone?.();
    if (resolution !== target) target.release();
    this.release();
  }

  reject(error: RpcError): void {
    this.resolve(new BrokenCapability(error));
  }

  protected destroy(): void {
    if (this.#resolved) {
      this.#resolution?.release();
    } else {
      this.#resolved = true;
      this.#onDone?.();
    }
  }

  override resolution(): Capability | undefined {
    return this.#resolution;
  }

  override isPromise(): boolean {
    return !this.#resolution;
  }

  override onResolved(listener: () => void): Unsubscribe {
    this.#listeners ??= new Set();
    return subscribe(this.#listeners, listener);
  }

  override onBroken(listener: (error: RpcError) => void): Unsubscribe {
    if (this.#resolution) return this.#resolution.onBroken(listener);
    let unsubscribe: Unsubscribe = ignore;
    unsubscribe = this.onResolved(() => {
      unsubscribe = this.onBroken(listener);
    });
    return () => unsubscribe();
  }
}

const NONE: readonly never[] = [];
