import { FramePrinter, type PrintedFrame } from "../../trace/frame-printer.js";
import { withResolver } from "../portable/support.js";
import { Recording } from "./recording.js";

/**
 * How the replies reach the caller. `frame-by-frame`: with a pause after each. `one-round-trip`: not at all until
 * the server has answered a call of `record`. Neither changes the order of any frame.
 */
export type Shaping = "frame-by-frame" | "one-round-trip";

const TICK_MS = 50;
/** A case that keeps frames moving gets this many timeouts in all. */
export const PATIENCE = 12;

/** The connections of one case: it records them, shapes them, and knows when they have fallen silent. */
export class Scene {
  readonly recording = new Recording();
  /** Whether any server has sent a byte. */
  answered = false;
  /** Resolves, with the reason, when the case has taken too long. */
  readonly deadline: Promise<string>;
  #timer: NodeJS.Timeout | undefined;
  #silentMs = 0;
  #hold: ReturnType<typeof withResolver> | undefined;
  #watch: { printer: FramePrinter; see(frame: PrintedFrame): void } | undefined;

  constructor(
    timeoutMs: number,
    readonly shaping?: Shaping,
  ) {
    this.deadline = new Promise((resolve) => {
      let totalMs = 0;
      // Counting ticks, unlike reading a clock, does not blame the peer for a stall of this process.
      this.#timer = setInterval(() => {
        totalMs += TICK_MS;
        this.#silentMs += TICK_MS;
        const held = this.#hold && shaping ? ", while replies were held back to allow only one round trip" : "";
        if (this.#silentMs > timeoutMs) resolve(`no frame moved for ${timeoutMs / 1000} s${held}.`);
        if (totalMs > timeoutMs * PATIENCE) resolve(`the case ran for ${(timeoutMs * PATIENCE) / 1000} s.`);
      }, TICK_MS);
    });
    if (shaping !== "one-round-trip") return;
    this.hold();
    void this.seen(({ kind, path }) => kind === "return" && Boolean(path?.endsWith("record"))).then(() =>
      this.release(),
    );
  }

  /** Keeps the server's frames from the caller until `release`. */
  hold(): void {
    this.#hold ??= withResolver();
  }

  release(): void {
    this.#hold?.resolve();
    this.#hold = undefined;
  }

  /** Resolves when the server has sent such a frame, held or not. Only for a scene with one connection. */
  seen(matches: (frame: PrintedFrame) => boolean): Promise<void> {
    return new Promise((resolve) => {
      const see = (frame: PrintedFrame) => frame.direction === "<" && matches(frame) && resolve();
      this.#watch = { printer: this.#watch?.printer ?? new FramePrinter(), see };
    });
  }

  end(): void {
    clearInterval(this.#timer);
    this.release();
  }

  /** For `tap`: bytes have moved, and have completed these frames. */
  moved(direction: ">" | "<", frames: readonly Uint8Array[]): void {
    this.#silentMs = 0;
    this.answered ||= direction === "<";
    const watch = this.#watch;
    if (watch) for (const frame of frames) watch.printer.push(direction, frame).forEach(watch.see);
  }

  /** For `tap`. */
  released(): Promise<void> | undefined {
    return this.#hold?.promise;
  }
}
