import { BrokenCapability, ignore, type Unsubscribe } from "../../capnp/capability/capability.js";
import type { RpcError } from "../../capnp/capability/error.js";
import { defer } from "../../capnp/capability/jobs.js";
import type { JsRpcTarget } from "../../generated/js-rpc.js";
import type { CallSettings } from "../../options/call-settings.js";
import type { Context } from "../context.js";
import type { Settings } from "../feature.js";
import { Hold } from "./hold.js";
import { type Lane, laneOf } from "./lane.js";
import { nativeStubOf } from "./native.js";
import type { Duplicable } from "./proxies.js";
import type { Callee } from "./reference.js";
import {
  type BrokenListener,
  type Origin,
  type Path,
  type PromiseReference,
  type Route,
  referenceOf,
} from "./reference.js";

const DISPOSED = "RPC stub used after being disposed.";
const DISPOSED_ARGUMENT = `${DISPOSED} A stub received as an argument is disposed when its call returns. To keep it, store its dup().`;
const HANDED_OVER = `${DISPOSED} It was handed over in a call or a result. To keep it too, send its dup().`;

/** What stands behind an RpcStub. It owns one count of its target. */
export class StubReference implements Duplicable, Callee, Route {
  lane: Lane | undefined;
  readonly hold: Hold;
  #whyDisposed = DISPOSED;

  /** Takes over `target`. */
  constructor(
    target: JsRpcTarget | undefined,
    readonly context: Context,
    origin: Origin | string,
  ) {
    this.hold = new Hold(target, context, origin, "stub");
  }

  get settings(): Settings {
    return this.context.settings;
  }

  /** For a stub that the application must dispose of. */
  watched(): this {
    if (this.hold.target) this.hold.releaseWith(this);
    return this;
  }

  invoke(path: Path, args: unknown[] | undefined, options?: CallSettings): PromiseReference {
    return this.settings.steps.startCall({ callee: this, path, args, options });
  }

  route(): Route {
    return this;
  }

  acquire(): JsRpcTarget {
    const { target } = this.hold;
    if (!target) throw new Error(this.#whyDisposed);
    return target.dup();
  }

  /** Throws what a call would, if this has been disposed of. */
  check(): void {
    if (!this.hold.target) throw new Error(this.#whyDisposed);
  }

  dup(): StubReference {
    return this.copy().watched();
  }

  /** A duplicate for the library itself, which never forgets one. */
  copy(): StubReference {
    const { target, origin } = this.hold;
    const copy = new StubReference(target?.dup(), this.context, origin);
    if (!target) copy.#whyDisposed = this.#whyDisposed;
    copy.lane = laneOf(this);
    return copy;
  }

  dispose(why: "by the application" | "call returned" | "handed over" = "by the application"): void {
    if (!this.hold.target) return;
    if (why !== "by the application") this.#whyDisposed = why === "call returned" ? DISPOSED_ARGUMENT : HANDED_OVER;
    this.hold.release();
  }

  describe(): string {
    const { target } = this.hold;
    const broken = this.context.error !== undefined || target?.$capability instanceof BrokenCapability;
    return `RpcStub(${!target ? "disposed" : broken ? "broken" : "connected"})`;
  }

  onBroken(listener: BrokenListener): Unsubscribe {
    const hold = this.hold;
    const { context } = this;
    if (!hold.target) return ignore;
    let active = true;
    const tell = (error: RpcError): void => {
      if (active) listener(context.settings.reasons.fromException(error), context.settings.warn);
      active = false;
    };
    const stopWatchingTarget = hold.target.$capability.onBroken((error) => defer(tell, error));
    // A callee that ends a session breaks its stubs without a word about each.
    const stopWatchingSession = context.onEnd(() => context.error && defer(tell, context.error));
    if (context.error) defer(tell, context.error);
    const stop = (): void => {
      active = false;
      stopWatchingTarget();
      stopWatchingSession();
      stopWatchingHold();
    };
    // The session and the target may outlast this stub by far.
    const stopWatchingHold = hold.onRelease(stop);
    return stop;
  }
}

export function stubOf(value: unknown): StubReference | undefined {
  const reference = typeof value === "function" ? referenceOf(value) : undefined;
  return reference instanceof StubReference ? reference : nativeStubOf(value);
}
