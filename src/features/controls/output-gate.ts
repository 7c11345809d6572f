import type { InterceptedCall, Interceptors } from "../../options/interceptors.js";
import { checkOptionNames, checkTimeout } from "../../options/options.js";
import { logError, logWarning } from "../../platform/globals.js";
import { runHook } from "../../platform/hooks.js";
import { keepStack } from "../../platform/stacks.js";
import { guardAfter } from "../../platform/timers.js";
import { ON_CANCEL, WARN } from "../current-call/call-details.js";
import { ON_RETURN } from "./chain.js";

type Warn = (warning: Error) => void;

/** As long as a Durable Object waits for its storage. */
const DEFAULT_TIMEOUT_MS = 30_000;

/**
 * Keeps what a service says from getting ahead of what it has made durable, as a Durable Object's output gate does.
 * Give its `interceptors` to the server, and to each binding that the service calls.
 */
export class OutputGate {
  /** Results and outgoing calls wait in these. */
  readonly interceptors: Required<Interceptors>;
  readonly #timeoutMs: number;
  readonly #onWarning: Warn | undefined;
  /** That of the last end whose call came by. */
  #warnEnd: Warn = logWarning;
  readonly #labels = new Set<{ label: string }>();
  /** Settles when all that is held now has, or one of them fails. Undefined while nothing is held. */
  #held: Promise<void> | undefined;
  /** Set for good by the first failure: the service's memory now holds what was never stored. */
  #broken: Promise<never> | undefined;

  /** `timeoutMs` is how long one promise may hold the gate, 30 s by default. `onWarning` replaces the service's. */
  constructor(options: { readonly timeoutMs?: number; readonly onWarning?: (warning: Error) => void } = {}) {
    checkOptionNames(options, ["timeoutMs", "onWarning"]);
    const { onWarning } = options;
    if (onWarning !== undefined && typeof onWarning !== "function")
      throw new TypeError("onWarning must be a function.");
    this.#timeoutMs = checkTimeout(options.timeoutMs) ?? DEFAULT_TIMEOUT_MS;
    this.#onWarning = onWarning && ((warning) => runHook(() => onWarning(warning), logError));
    this.interceptors = {
      outgoing: [(call, next) => this.#wait(call, this.#held)?.then(() => next()) ?? next()],
      incoming: [(call, next) => this.#serve(call, next)],
    };
  }

  /**
   * Holds results and outgoing calls from now until `promise` resolves. If it rejects or takes too long, they fail,
   * and so does every later one. Gives the outcome of `promise`.
   */
  hold<Value>(promise: PromiseLike<Value>, label = "a promise without a label"): Promise<Value> {
    if (typeof promise?.then !== "function") throw new TypeError("hold() takes a promise, such as that of a write.");
    // The query of a database library may run each time that it is awaited.
    const outcome = Promise.resolve(promise);
    const entry = { label };
    this.#labels.add(entry);
    const confirmed = new Promise((resolve, reject) => {
      const cancel = guardAfter(this.#timeoutMs, () => {
        this.#warn(`The output gate was held by "${label}" for longer than its timeoutMs (${this.#timeoutMs}).`);
        reject(new DOMException("The service's output gate timed out.", "TimeoutError"));
      });
      void outcome.then(resolve, reject).then(cancel);
    }).finally(() => this.#labels.delete(entry));
    const held = Promise.all([this.#held, confirmed]).then(() => {});
    this.#held = held;
    // The gate opens in the same run of reactions that lets the waiting calls go, so that no new one gets in between.
    held.then(
      () => {
        if (this.#held === held) this.#held = undefined;
      },
      (reason) => {
        keepStack(reason);
        this.#broken ??= held as Promise<never>;
      },
    );
    return outcome;
  }

  /** Resolves when all that is held now has. Use it before output that no interceptor sees, such as a stream's. */
  async sync(): Promise<void> {
    await this.#held;
  }

  #serve(call: InterceptedCall, next: (watcher: object) => Promise<unknown>): Promise<unknown> {
    this.#note(call);
    if (this.#broken) return this.#broken;
    // Other calls can run before the outcome gets here, and it does not depend on what they hold.
    let atReturn: { held: Promise<void> | undefined } | undefined;
    const onReturn = (): void => {
      atReturn = { held: this.#held };
    };
    return next({ [ON_RETURN]: onReturn }).finally(() => this.#wait(call, atReturn ? atReturn.held : this.#held));
  }

  #note(call: InterceptedCall): void {
    this.#warnEnd = Reflect.get(call, WARN) ?? this.#warnEnd;
  }

  #wait(call: InterceptedCall, held: Promise<void> | undefined): Promise<void> | undefined {
    this.#note(call);
    if (!held || this.#broken) return held;
    let isWaiting = true;
    const gaveUp = (): void => {
      if (!isWaiting) return;
      const labels = [...new Set([...this.#labels].map(({ label }) => `"${label}"`))].join(", ");
      if (labels) this.#warn(`A call timed out or was canceled while the output gate was held by ${labels}.`);
    };
    const stop = (): void => {
      isWaiting = false;
    };
    if (!Reflect.get(call, ON_CANCEL)?.call(call, gaveUp)) call.signal.addEventListener("abort", gaveUp);
    held.then(stop, stop);
    return held;
  }

  #warn(message: string): void {
    (this.#onWarning ?? this.#warnEnd)(new Error(message));
  }
}
