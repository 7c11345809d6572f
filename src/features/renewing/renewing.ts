import type { Unsubscribe } from "../../capnp/capability/capability.js";
import { subscribe } from "../../capnp/capability/capability.js";
import type { Settings } from "../../jsrpc/feature.js";
import { type Duplicable, stubProxy } from "../../jsrpc/stubs/proxies.js";
import type { BrokenListener, Path, PromiseReference } from "../../jsrpc/stubs/reference.js";
import type { CallSettings } from "../../options/call-settings.js";
import { checkOptionNames } from "../../options/options.js";
import { logWarning } from "../../platform/globals.js";
import { runHook } from "../../platform/hooks.js";
import { after, type Cancel, now } from "../../platform/timers.js";
import { Attempt, type Recipe } from "./attempt.js";
import { loopOver } from "./loop.js";
import { isPassing, isRefusal, onWake } from "./signs.js";
import { Waiting } from "./waiting.js";

/** Options of `renewing`. */
export interface RenewingOptions {
  /** Hears `"live"` each time that the recipe has succeeded, `"lost"` once for each outage, and `"failed"` at the end. */
  readonly onState?: (state: "live" | "lost" | "failed", error?: Error) => void;
}

/** The wait before a retry is random up to a bound, which starts at the first of these and doubles to the second. */
const FIRST_WAIT_MS = 1000;
const MAX_WAIT_MS = 5000;
/** What is lost sooner than this has not come back. */
const STABLE_MS = 5000;

/**
 * A stub that outlives its connection. `recipe` makes the real one, now and again after each loss. Wrap a callback in
 * its `watch` if the release of that callback is a loss too. Calls made meanwhile wait, and none is ever sent twice.
 */
export function renewing<Made>(
  recipe: (watch: <Callback extends object>(callback: Callback) => Callback) => Made,
  options: RenewingOptions = {},
): (Awaited<Made> extends object ? Awaited<Made> : unknown) & Disposable {
  if (typeof recipe !== "function") throw new TypeError("renewing() takes a function that makes the stub.");
  checkOptionNames(options, ["onState"]);
  if (!["undefined", "function"].includes(typeof options.onState)) throw new TypeError("onState must be a function.");
  return stubProxy(new Handle(new Renewal(recipe, options))) as never;
}

/** One recipe, and the attempt that is live or on its way. */
export class Renewal {
  readonly waiting = new Waiting();
  readonly onFailed = new Set<(error: Error) => void>();
  /** Those of the end that the recipe last used. */
  settings: Settings | undefined;
  /** Set once it is over: by a failure, or by disposal. */
  error: Error | undefined;
  live: Attempt | undefined;
  handles = 0;
  /** Set while the body of a loop runs. It may yet move the cursor that the recipe reads. */
  pause: Promise<void> | undefined;
  #attempt: Attempt | undefined;
  #state: "live" | "lost" | "failed" | undefined;
  #failures = 0;
  #liveAt = 0;
  #cancelWait: Cancel | undefined;
  #changed: (() => void)[] = [];
  readonly #stopWatching = onWake(() => (this.#cancelWait ? this.#renew() : this.#attempt?.probe()));

  constructor(
    private readonly recipe: Recipe,
    private readonly options: RenewingOptions,
  ) {
    this.#renew();
  }

  /** Resolves when it has become live, or is over. */
  changed(): Promise<void> {
    return new Promise((resolve) => this.#changed.push(resolve));
  }

  close(error: Error): void {
    if (this.error) return;
    this.error = error;
    this.#stopWatching();
    this.#cancelWait?.();
    this.#attempt?.end();
    this.live = this.#attempt = this.#cancelWait = undefined;
    this.waiting.fail(error);
    for (const resolve of this.#changed.splice(0)) resolve();
  }

  fail(error: Error): void {
    if (this.error) return;
    const isHeard = this.options.onState || this.onFailed.size > 0 || this.waiting.size > 0 || this.#changed.length > 0;
    this.close(error);
    this.#tell("failed", error);
    for (const listener of this.onFailed) listener(error);
    if (!isHeard) this.warn(new Error("A renewing stub has failed for good. Give it an onState.", { cause: error }));
  }

  readonly warn = (warning: Error): void => (this.settings?.warn ?? logWarning)(warning);

  #renew(): void {
    this.#cancelWait?.();
    this.#cancelWait = undefined;
    if (this.error) return;
    if (this.pause) return void this.pause.then(() => this.#renew());
    const attempt: Attempt = new Attempt({
      used: (settings) => {
        this.settings = settings;
      },
      made: () => {
        this.live = attempt;
        this.#liveAt = now();
        this.waiting.send(attempt);
        for (const resolve of this.#changed.splice(0)) resolve();
        this.#tell("live");
      },
      failed: (error) => (isPassing(error) ? this.#lost(error, true) : this.fail(error)),
      // Whether any other loss is for good, the next attempt shows at once.
      lost: (error) => (isRefusal(error) ? this.fail(error) : this.#lost(error, isPassing(error))),
    });
    this.#attempt = attempt;
    attempt.run(this.recipe);
  }

  #lost(error: Error, waits: boolean): void {
    if (this.live && now() - this.#liveAt > STABLE_MS) this.#failures = 0;
    this.live = this.#attempt = undefined;
    const bound = waits || this.#failures > 0 ? Math.min(MAX_WAIT_MS, FIRST_WAIT_MS * 2 ** this.#failures) : 0;
    this.#failures++;
    this.#cancelWait = after(Math.random() * bound, () => this.#renew());
    this.#tell("lost", error);
  }

  #tell(state: "live" | "lost" | "failed", error?: Error): void {
    if (state === this.#state) return;
    this.#state = state;
    const failed = (cause: unknown): void => this.warn(new Error("The onState of a renewing stub failed.", { cause }));
    runHook(() => this.options.onState?.(state, error), failed);
  }
}

/** What stands behind a renewing stub, and behind each of its duplicates. */
class Handle implements Duplicable {
  #disposal: Error | undefined;

  constructor(private readonly renewal: Renewal) {
    renewal.handles++;
  }

  /** Nothing asks before a call has been sent. */
  get settings(): Settings {
    return this.renewal.settings as Settings;
  }

  invoke(path: Path, args: unknown[] | undefined, options?: CallSettings): PromiseReference {
    const { live, waiting, settings } = this.renewal;
    const error = this.#disposal ?? this.renewal.error;
    if (live && !error) return live.invoke(path, args, options);
    return waiting.add({ path, args, options }, settings, error);
  }

  iterate(options: CallSettings | undefined): AsyncIterator<unknown> {
    if (this.#disposal) throw this.#disposal;
    return loopOver(this.renewal, options?.signals, () => this.dispose());
  }

  dup(): Handle {
    const copy = new Handle(this.renewal);
    if (this.#disposal) copy.dispose();
    return copy;
  }

  describe(): string {
    const { live, error } = this.renewal;
    return `RpcStub(renewing, ${this.#disposal ? "disposed" : error ? "failed" : live ? "live" : "waiting"})`;
  }

  dispose(): void {
    if (this.#disposal) return;
    this.#disposal = new Error("RPC stub used after being disposed.");
    if (--this.renewal.handles === 0) this.renewal.close(this.#disposal);
  }

  /** Only a failure for good is a break. */
  onBroken(listener: BrokenListener): Unsubscribe {
    const { onFailed, error, warn } = this.renewal;
    if (error && !this.#disposal) listener(error, warn);
    return subscribe(onFailed, (failure) => this.#disposal || listener(failure, warn));
  }
}
