import { BrokenCapability, type Capability, NULL_CAPABILITY } from "./capability.js";
import { cascade } from "./cascade.js";
import { RpcError } from "./error.js";
import { EMPTY_PAYLOAD, type PathKey, type Payload, type PipelinePath, pathKey } from "./payload.js";
import { PromiseCapability } from "./promise.js";

/** Each promise or membrane that a call passes through takes some of the stack. Real calls pass a few. */
const MAX_HOPS = 512;
/** More streams than the results of one call hold. A peer could otherwise name new paths for ever. */
const MAX_KEPT = 64;

/** How the caller will use a call: the hint fields of the `Call` message. `stream` travels as `noPromisePipelining`. */
export type CallHint = "noPromisePipelining" | "onlyPromisePipeline" | "stream" | undefined;

/**
 * The order in which to cancel calls. Canceling a write lets the call behind it run, so in any other order a peer
 * that we pass them on to could see a stream with a hole, and then its end.
 */
export function newestFirst(first: { readonly serial: number }, second: { readonly serial: number }): number {
  return second.serial - first.serial;
}

/** Hands over capabilities from results that have not arrived yet. */
export interface Pipeline {
  pipelined(path: PipelinePath): Capability;
}

/** Where a call has gone. Without a capability from it, pipelined calls wait for the results. */
export interface Upstream {
  pipelined(path: PipelinePath): Capability | undefined;
}

/** Hears once that a call has returned, or else that it was canceled. It must not run application code. */
export interface CallListener {
  returned(call: Call): void;
  canceled?(): void;
  /** Its params have become values that take this much memory. It throws if there is no room for them. */
  decoded?(bytes: number): void;
  /** For a call that came over a connection: see `Peer.afterFlight`. */
  afterFlight?(task: () => void): void;
}

/**
 * One call, from when it is made until its results are let go. It passes from capability to capability as it is;
 * the last one resolves or rejects it.
 *
 * The caller owns one count, and so does each pipelined promise that waits on it. Losing the last count before
 * the return cancels the call.
 */
export class Call implements Pipeline {
  results: Payload | undefined;
  error: RpcError | undefined;
  /** Set by whoever holds the call at the moment. It must not run application code. */
  onCancel: (() => void) | undefined = undefined;
  /**
   * Losing its last count cancels it only once it has been delivered, and a write not at all. libcapnp before 1.0
   * finishes a stream's writes when it drops the client, and counts on the callee to run them.
   */
  mustArrive = false;
  /** Set once every holder has let go of a call that `mustArrive`. It keeps one count itself until it is delivered. */
  orphaned = false;
  /** Set by a holder that has yet to deliver it. It must not run application code. */
  onOrphaned: (() => void) | undefined = undefined;
  /** Set by a callee whose call lasts as long as the caller likes, so that it does not count as load. */
  idle = false;
  /** Returned or cancelled. */
  done = false;
  hops = 0;
  /** The call on whose results this one is queued. */
  waitsFor: Call | undefined;
  #count = 1;
  #upstream: Upstream | undefined;
  #offered: Payload | undefined;
  /** Also the promises that nobody holds any more, if they have calls or losses to pass on. Those own no count. */
  #waiting: Map<PathKey, { path: PipelinePath; promise: PromiseCapability }> | undefined;
  #kept = 0;

  /** Takes over `params`. */
  constructor(
    readonly interfaceId: bigint,
    readonly methodId: number,
    public params: Payload,
    readonly hint: CallHint,
    public listener: CallListener | undefined,
  ) {}

  /** Whether anything waits for a capability in the results. */
  get isPipelinedOn(): boolean {
    return this.#waiting !== undefined;
  }

  /** For a call of a stream that was refused or canceled: what the calls after it fail with. */
  get loss(): RpcError {
    return this.error ?? new RpcError("disconnected", "A call of this stream was canceled.");
  }

  /** Counts one more hop. False if that was one too many, and the call has been rejected. */
  hop(): boolean {
    if (++this.hops <= MAX_HOPS) return true;
    this.reject(new RpcError("failed", `A call was passed on more than ${MAX_HOPS} times without reaching an object.`));
    return false;
  }

  pipelined(path: PipelinePath): Capability {
    if (this.results) return this.results.capabilityAt(path).dup();
    if (this.error) return new BrokenCapability(this.error);
    if (this.done) return NULL_CAPABILITY;
    const early = this.#early(path);
    if (early) return early;

    this.#waiting ??= new Map();
    const waiting = this.#waiting;
    const key = pathKey(path);
    // One promise for each path, or calls on two of them could change places.
    const known = waiting.get(key);
    if (known) return this.#hold(known.promise);
    this.retain();
    const promise = new PromiseCapability(() => {
      if (promise.hasQueue || (promise.losses && this.#kept < MAX_KEPT)) this.#kept++;
      else waiting.delete(key);
      this.release();
    }, this);
    waiting.set(key, { path, promise });
    return promise;
  }

  /** The call has been passed on as another, which pipelined calls should follow. */
  setPipeline(upstream: Upstream): void {
    this.#upstream = upstream;
    this.#wake();
  }

  /** Takes over a part of the results, so that calls pipelined on it are served before the return. */
  offer(part: Payload): void {
    if (this.done || this.#offered) {
      part.release();
      return;
    }
    this.#offered = part;
    this.#wake();
  }

  releaseParams(): void {
    const { params } = this;
    this.params = EMPTY_PAYLOAD;
    params.release();
  }

  /** Takes over `results`. */
  resolve(results: Payload): void {
    if (this.done) {
      results.release();
      return;
    }
    this.results = results;
    this.#return();
  }

  reject(error: RpcError): void {
    if (this.done) return;
    this.error = error;
    this.#return();
  }

  /** Cancels the call, whoever still holds it, and rejects it. */
  abort(error: RpcError): void {
    if (this.done) return;
    this.retain();
    this.onCancel?.();
    this.reject(error);
    this.release();
  }

  retain(): void {
    this.#count++;
  }

  release(): void {
    if (this.#count > 1) this.#count--;
    else cascade(Call.#releaseLast, this);
  }

  /** It has reached a method, or another process. */
  delivered(): void {
    this.onOrphaned = undefined;
    if (!this.orphaned) return;
    this.orphaned = false;
    this.release();
  }

  static #releaseLast(call: Call): void {
    if (--call.#count > 0) return;
    if (call.done) {
      const { results } = call;
      call.results = undefined;
      results?.release();
      return;
    }
    if (call.mustArrive && call.onOrphaned) {
      call.retain();
      call.orphaned = true;
      call.onOrphaned();
      return;
    }
    call.done = true;
    call.onCancel?.();
    call.listener?.canceled?.();
    if (call.#kept > 0) call.#wake();
    call.#letGo();
  }

  #return(): void {
    this.done = true;
    this.retain();
    cascade(Call.#announce, this);
  }

  static #announce(call: Call): void {
    // Pipelined calls move on first: the listener may make later calls on the same objects.
    call.#wake();
    call.listener?.returned(call);
    call.#letGo();
    call.delivered();
    call.release();
  }

  #letGo(): void {
    const offered = this.#offered;
    this.#offered = this.#upstream = this.onCancel = this.listener = undefined;
    offered?.release();
    this.releaseParams();
  }

  #early(path: PipelinePath): Capability | undefined {
    const offered = this.#offered?.capabilityAt(path);
    return offered && offered !== NULL_CAPABILITY ? offered.dup() : this.#upstream?.pipelined(path);
  }

  #wake(): void {
    if (!this.#waiting) return;
    for (const { path, promise } of this.#waiting.values()) {
      const target = this.done ? this.pipelined(path) : this.#early(path);
      if (!target) continue;
      this.#hold(promise).resolve(target);
      promise.release();
    }
  }

  /** The caller owns the result. */
  #hold(promise: PromiseCapability): PromiseCapability {
    if (!promise.isAlive()) {
      this.#kept--;
      this.retain();
    }
    return promise.dup();
  }
}
