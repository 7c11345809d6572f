import { lasting } from "../../capnp/capability/error.js";
import { CLOSED_BY_DISPOSAL } from "../../jsrpc/session/link.js";
import { after, type Cancel } from "../../platform/timers.js";
import { DialError, type Target, tooSlow } from "./dial.js";

/** A dial that waits for more than its own socket: for headers, a proxy or an agent. All of it has one deadline. */
export class Opening {
  #reason: Error | undefined;
  /** Undefined once it is over, either way. */
  #listeners: ((reason: Error) => void)[] | undefined = [];
  #awaited: string | undefined;
  readonly #stopTimer: Cancel;

  constructor(target: Target) {
    // It keeps the process alive, as a connecting socket would.
    this.#stopTimer = after(target.handshakeTimeoutMs, () => this.abort(tooSlow(target, this.#awaited)));
  }

  /** Has `listener` undo a step if the dial is given up, or has been. */
  onAbort(listener: (reason: Error) => void): void {
    if (this.#reason) listener(this.#reason);
    else this.#listeners?.push(listener);
  }

  /** The outcome of `step`, unless the dial is given up first. `who` is named if that is for want of time. */
  async within<Result>(step: Promise<Result>, who?: string): Promise<Result> {
    this.#awaited = who;
    const result = await new Promise<Result>((resolve, reject) => {
      this.onAbort(reject);
      step.then(resolve, reject);
    });
    this.#awaited = undefined;
    return result;
  }

  /** From now on nothing is undone. */
  readonly done = (): void => {
    this.#stopTimer();
    this.#listeners = undefined;
  };

  abort(reason: Error = lasting(new DialError(CLOSED_BY_DISPOSAL))): void {
    const listeners = this.#listeners;
    if (!listeners) return;
    this.done();
    this.#reason = reason;
    for (const listener of listeners) listener(reason);
  }
}
