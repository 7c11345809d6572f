import { subscribe, type Unsubscribe } from "../../capnp/capability/capability.js";
import type { JsRpcTarget } from "../../generated/js-rpc.js";
import { type Collectable, forgetCollected, whenCollected } from "../../platform/collected.js";
import { dispose } from "../../platform/dispose.js";
import type { Context } from "../context.js";
import type { Origin } from "./reference.js";

/** The application's count of a capability. It is released by a disposer, or with a warning after its owner's death. */
export class Hold implements Collectable {
  #watched = false;
  #onRelease: Set<() => void> | undefined = undefined;

  /** Takes over `target`, which is undefined from the release on. */
  constructor(
    public target: JsRpcTarget | undefined,
    readonly context: Context,
    readonly origin: Origin | string,
    private readonly kind: "stub" | "result",
  ) {
    if (target) context.hold();
  }

  /** Calls in flight have counts of their own, so a collection never breaks one. */
  releaseWith(owner: object): void {
    this.#watched = true;
    whenCollected(owner, this, this.context.settings);
  }

  onRelease(listener: () => void): Unsubscribe {
    this.#onRelease ??= new Set();
    return subscribe(this.#onRelease, listener);
  }

  release(): void {
    const { target } = this;
    if (!target) return;
    this.target = undefined;
    if (this.#watched) forgetCollected(this);
    if (this.#onRelease) for (const listener of this.#onRelease) listener();
    target[dispose]();
    this.context.drop();
  }

  collected(): void {
    const { origin, context, kind } = this;
    // In `a.b().c()` the application never held the stub that `b` returned. A session cut off holds nothing.
    if ((typeof origin === "string" || origin.seen) && !context.error) {
      const advice = "Declare it with `using`, or call its [Symbol.dispose]().";
      context.settings.warn(new Error(`An RPC ${kind} from ${origin} was never disposed of. ${advice}`));
    }
    this.release();
  }
}
