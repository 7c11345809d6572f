import { after, type Cancel } from "../../platform/timers.js";
import type { Call } from "../capability/call.js";
import type { RpcError } from "../capability/error.js";
import { overloaded } from "./exception.js";
import type { Peer } from "./peer.js";

/** The least that a running call is taken to cost beyond its frame. It covers decoded params of the usual size. */
const CALL_OVERHEAD = 1024;
/** And each capability in its params, which can take no bytes at all in the frame. */
const CAPABILITY_OVERHEAD = 64;
/** How far past `maxBufferedBytes` stalls can stretch the allowance, and by how much each does. */
const MAX_STRETCH = 16;
const STRETCH_STEP = 1 / 4;
/** How long nothing must move to count as a stall. With questions open, unread Returns are the likely cause. */
const STALL_MS = 1000;
const STALL_AWAITING_PEER_MS = 50;
/** Stalls in a row at full stretch, after which calls are refused so that reading can go on. */
const STALLS_BEFORE_REFUSING = 10;

/** What one call adds to the load. */
interface Loading {
  load: number;
  lateLoad: number;
}

/**
 * Pauses reading while the peer's running calls and our unsent replies take too much memory.
 *
 * A pause alone can deadlock, since running calls may wait for a frame that is still unread. So whenever nothing
 * moves for a while the allowance stretches a step, and at its end new calls are refused instead.
 */
export class Backpressure {
  /** How far stalls may stretch the allowance. Less where memory is short. */
  maxStretch = MAX_STRETCH;
  /** What the running calls take. */
  load = 0;
  #lateLoad = 0;
  #allowance: number;
  #refusing = false;
  #stalls = 0;
  /** The least in use since the timer was set. */
  #lowest = 0;
  #wake: (() => void) | undefined = undefined;
  #cancelStall: Cancel | undefined;

  constructor(private readonly peer: Peer) {
    this.#allowance = peer.limits.maxBufferedBytes;
  }

  get isFull(): boolean {
    return (this.#refusing ? 0 : this.load) + this.peer.outbox.unsentReplyBytes > this.#allowance;
  }

  get #used(): number {
    return this.load + this.peer.outbox.unsentReplyBytes;
  }

  /** Whether the peer may owe us a Return, or be unable to read until we have read one. */
  get awaitsPeer(): boolean {
    return this.peer.questions.size > this.peer.heartbeat.pings;
  }

  /** Whether any call of the peer's is running. */
  get isLoaded(): boolean {
    return this.load > 0;
  }

  get isPaused(): boolean {
    return this.#wake !== undefined;
  }

  refusal(): RpcError | undefined {
    return this.#refusing ? this.#overloaded() : undefined;
  }

  #overloaded(): RpcError {
    return overloaded("The size of the calls in flight", "maxBufferedBytes", this.peer.limits.maxBufferedBytes);
  }

  /** For a transport that cannot pause, where an unread call takes memory too: refuses calls now, and reads on. */
  overflow(): void {
    this.#refusing = this.load > this.#allowance;
    if (this.#wake) this.#check();
  }

  add(bytes: number): void {
    this.load += bytes;
  }

  /** For a call that is not over once its frame has been handled. */
  runs(answer: Loading, call: Call, frameBytes: number, decodedBytes: number): void {
    if (call.idle || this.peer.error) return;
    answer.load = frameBytes + Math.max(CALL_OVERHEAD, decodedBytes) + call.params.caps.length * CAPABILITY_OVERHEAD;
    this.load += answer.load;
  }

  /** For a call that was read long ago. Thousands may start at once, and no pause can slow them, so this may throw. */
  grew(answer: Loading, bytes: number): void {
    if (this.#lateLoad > this.peer.limits.maxBufferedBytes * this.maxStretch) throw this.#overloaded();
    answer.load += bytes;
    answer.lateLoad += bytes;
    this.#lateLoad += bytes;
    this.load += bytes;
  }

  remove(bytes: number, late: number): void {
    this.#lateLoad -= late;
    this.load -= bytes;
    if (this.load <= this.#allowance) this.#refusing = false;
    this.progress();
  }

  /** A call has ended, or the peer has read something. */
  progress(): void {
    const limit = this.peer.limits.maxBufferedBytes;
    if (this.#allowance > limit) {
      this.#allowance = Math.max(limit, Math.min(this.#allowance, this.#used + limit * STRETCH_STEP));
    }
    // Traffic that frees nothing, such as calls of our own, must not put off the stall.
    if (!this.#wake || (this.isFull && this.#used >= this.#lowest && !this.peer.error)) return;
    this.#stalls = 0;
    this.#check();
  }

  /** Resolves when reading may go on, or the connection has ended. */
  room(): Promise<void> {
    return new Promise((resolve) => {
      this.#wake = resolve;
      this.#check();
    });
  }

  #check(): void {
    this.#cancelStall?.();
    if (this.isFull && !this.peer.error) {
      this.#lowest = this.#used;
      this.#cancelStall = after(this.awaitsPeer ? STALL_AWAITING_PEER_MS : STALL_MS, () => this.#stall());
    } else {
      this.#wake?.();
      this.#wake = undefined;
    }
  }

  #stall(): void {
    const limit = this.peer.limits.maxBufferedBytes;
    // Reading more cannot help a peer that only has to read its replies.
    if (this.awaitsPeer || this.peer.outbox.unsentReplyBytes < limit) {
      if (this.#allowance < limit * this.maxStretch) this.#allowance += limit * STRETCH_STEP;
      else if (++this.#stalls >= STALLS_BEFORE_REFUSING) this.#refusing = this.load > 0;
    }
    this.#check();
  }
}
