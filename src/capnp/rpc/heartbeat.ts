import { type Cancel, guardAfter, now } from "../../platform/timers.js";
import { ignore } from "../capability/capability.js";
import { RpcError } from "../capability/error.js";
import type { Peer } from "./peer.js";

/** Beats in one `silenceTimeoutMs`. Counting beats, not time, means that a stall of our own accuses nobody. */
const BEATS = 4;
/** The beats that a line gets at most, while it may only be slow. */
const MAX_BEATS = 5 * BEATS;
/** What a slow line carries in a millisecond. */
const SLOW_BYTES = 20;
/** How often a peer is told that its long frame is still arriving. */
const PROGRESS_MS = 400;

/** Ends a connection whose peer has stopped answering, or has stopped reading. */
export class Heartbeat {
  /** Pings that are not yet answered. */
  pings = 0;
  /** What has been sent since the peer was last heard. Its answer to a ping may have to wait for all of that. */
  unheardBytes = 0;
  /** How many chunks have come. */
  chunks = 0;
  /** Set if the peer has a way to be pinged that does not wake it. */
  declare quietPing?: () => void;
  #timeoutMs = 0;
  #silentBeats = 0;
  #unreadBeats = 0;
  #toldAt = 0;
  #cancel: Cancel = ignore;

  constructor(private readonly peer: Peer) {
    this.start(peer.limits.silenceTimeoutMs);
  }

  start(timeoutMs: number): void {
    this.stop();
    this.#timeoutMs = timeoutMs;
    this.#cancel = guardAfter(timeoutMs / BEATS, () => this.#beat());
  }

  stop(): void {
    this.#cancel();
  }

  heard(): void {
    const { parser } = this.peer;
    this.#silentBeats = this.unheardBytes = 0;
    this.chunks++;
    if (!parser.isInsideFrame) this.#toldAt = 0;
    else if (this.#toldAt === 0) this.#toldAt = now();
    else if (now() - this.#toldAt > PROGRESS_MS && this.#timeoutMs < Infinity) {
      // The sender of a large value hears nothing else until all of it has arrived.
      this.#toldAt = now();
      this.ping();
    }
  }

  /** The peer has read from a full link. That is a sign of life too: our ping may be stuck behind the rest. */
  read(): void {
    // Some transports return a promise from every send. Only a wait that a beat has seen shows a full link.
    if (this.#unreadBeats > 0) this.#silentBeats = this.#unreadBeats = 0;
  }

  /** The protocol has no ping, but every peer answers a Bootstrap, if only with an error. The end answers it too. */
  ping(answered = ignore): void {
    this.pings++;
    const answer = this.peer.questions.bootstrap();
    const stop = answer.onResolved(() => {
      stop();
      this.pings--;
      answer.release();
      answered();
    });
  }

  #beat(): void {
    const { peer } = this;
    const timeoutMs = this.#timeoutMs;
    this.start(timeoutMs);
    const paused = peer.backpressure?.isPaused;
    // On a slow line, the system takes our bytes in rare large gulps.
    const maxUnreadBeats = this.#silentBeats === 0 && !paused ? MAX_BEATS : BEATS;
    this.#silentBeats = paused ? 0 : this.#silentBeats + 1;
    this.#unreadBeats = peer.outbox.congested ? this.#unreadBeats + 1 : 0;
    const isSilent = this.#silentBeats > Math.min(MAX_BEATS, BEATS * (1 + this.unheardBytes / SLOW_BYTES / timeoutMs));
    if (isSilent || this.#unreadBeats > maxUnreadBeats) {
      const cause = `The peer ${isSilent ? "was silent" : "read nothing"} for longer than limits.silenceTimeoutMs (${timeoutMs}).`;
      peer.disconnect(new RpcError("disconnected", cause));
    } else if (paused || (this.#silentBeats > 1 && this.pings === 0)) {
      // While we do not read, the peer's pings go unanswered, and ours tell it that we live.
      if (this.quietPing) this.quietPing();
      else this.ping();
    }
  }
}
