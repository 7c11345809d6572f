import { type Cancel, guardAfter } from "../../platform/timers.js";
import { RpcError } from "../capability/error.js";
import type { Peer } from "./peer.js";

/** Beats in one `silenceTimeoutMs`. Counting beats, not time, means that a stall of our own accuses nobody. */
const BEATS = 4;

/** Ends a connection whose peer has stopped answering, or has stopped reading. */
export class Heartbeat {
  /** Pings that are not yet answered. */
  pings = 0;
  #silentBeats = 0;
  #unreadBeats = 0;
  #cancel: Cancel;

  constructor(private readonly peer: Peer) {
    this.#cancel = this.#awaitBeat();
  }

  heard(): void {
    this.#silentBeats = 0;
  }

  /** The peer has read from a full link. That is a sign of life too: our ping may be stuck behind the rest. */
  read(): void {
    // Some transports return a promise from every send. Only a wait that a beat has seen shows a full link.
    if (this.#unreadBeats > 0) this.#silentBeats = this.#unreadBeats = 0;
  }

  stop(): void {
    this.#cancel();
  }

  #awaitBeat(): Cancel {
    return guardAfter(this.peer.limits.silenceTimeoutMs / BEATS, () => this.#beat());
  }

  #beat(): void {
    const { peer } = this;
    this.#cancel = this.#awaitBeat();
    const paused = peer.backpressure?.isPaused;
    this.#silentBeats = paused ? 0 : this.#silentBeats + 1;
    this.#unreadBeats = peer.outbox.congested ? this.#unreadBeats + 1 : 0;
    if (this.#silentBeats > BEATS || this.#unreadBeats > BEATS) {
      const fault = this.#silentBeats > BEATS ? "was silent" : "read nothing";
      const cause = `The peer ${fault} for longer than limits.silenceTimeoutMs (${peer.limits.silenceTimeoutMs}).`;
      peer.disconnect(new RpcError("disconnected", cause));
    } else if (paused || (this.#silentBeats > 1 && this.pings === 0)) {
      // While we do not read, the peer's pings go unanswered, and ours tell it that we live.
      this.#ping();
    }
  }

  /** The protocol has no ping, but every peer answers a Bootstrap, if only with an error. */
  #ping(): void {
    this.pings++;
    const answer = this.peer.questions.bootstrap();
    const stop = answer.onResolved(() => {
      stop();
      this.pings--;
      answer.release();
    });
  }
}
