import { BrokenCapability, ignore, type Unsubscribe } from "../../capnp/capability/capability.js";
import type { RpcError } from "../../capnp/capability/error.js";
import { defer } from "../../capnp/capability/jobs.js";
import type { JsRpcTarget } from "../../generated/js-rpc.js";
import { foreign } from "./foreign.js";
import { Hold } from "./hold.js";
import { type Lane, laneOf } from "./lane.js";
import type { Duplicable } from "./proxies.js";
import {
  type BrokenListener,
  type CallSettings,
  type Origin,
  type Path,
  type PromiseReference,
  type Route,
  referenceOf,
} from "./reference.js";
import type { StubContext } from "./settings.js";

/** Makes a call. Calls make stubs in turn, so the one who makes a stub passes this in. */
export type StartCall = (
  route: Route,
  path: Path,
  args: unknown[] | undefined,
  options?: CallSettings,
) => PromiseReference;

const DISPOSED = "RPC stub used after being disposed.";
const DISPOSED_ARGUMENT = `${DISPOSED} A stub received as an argument is disposed when its call returns. To keep it, store its dup().`;
const HANDED_OVER = `${DISPOSED} It was handed over in a call or a result. To keep it too, send its dup().`;

/** What stands behind an RpcStub. It owns one count of its target. */
export class StubReference implements Duplicable, Route {
  lane: Lane | undefined = undefined;
  readonly #hold: Hold;
  #whyDisposed = DISPOSED;

  /** Takes over `target`. */
  constructor(
    target: JsRpcTarget | undefined,
    readonly context: StubContext,
    origin: Origin | string,
    private readonly startCall: StartCall,
  ) {
    this.#hold = new Hold(target, context, origin, "stub");
  }

  /** For a stub that the application must dispose of. */
  watched(): this {
    if (this.#hold.target) this.#hold.releaseWith(this);
    return this;
  }

  invoke(path: Path, args: unknown[] | undefined, options?: CallSettings): PromiseReference {
    return this.startCall(this, path, args, options);
  }

  acquire(): JsRpcTarget {
    const { target } = this.#hold;
    if (!target) throw new Error(this.#whyDisposed);
    return target.dup();
  }

  /** Throws what a call would, if this has been disposed of. */
  check(): void {
    if (!this.#hold.target) throw new Error(this.#whyDisposed);
  }

  dup(): StubReference {
    return this.copy().watched();
  }

  /** A duplicate for the library itself, which never forgets one. */
  copy(): StubReference {
    const { target, origin } = this.#hold;
    const copy = new StubReference(target?.dup(), this.context, origin, this.startCall);
    if (!target) copy.#whyDisposed = this.#whyDisposed;
    copy.lane = laneOf(this);
    return copy;
  }

  dispose(why: "by the application" | "call returned" | "handed over" = "by the application"): void {
    if (!this.#hold.target) return;
    if (why !== "by the application") this.#whyDisposed = why === "call returned" ? DISPOSED_ARGUMENT : HANDED_OVER;
    this.#hold.release();
  }

  describe(): string {
    const { target } = this.#hold;
    const broken = this.context.error !== undefined || target?.$capability instanceof BrokenCapability;
    return `RpcStub(${!target ? "disposed" : broken ? "broken" : "connected"})`;
  }

  onBroken(listener: BrokenListener): Unsubscribe {
    const hold = this.#hold;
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
  return reference instanceof StubReference ? reference : foreign.rpc?.stubOf(value);
}
