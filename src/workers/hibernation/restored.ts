import type { Call } from "../../capnp/capability/call.js";
import { BrokenCapability, Capability } from "../../capnp/capability/capability.js";
import { defer, inPlace } from "../../capnp/capability/jobs.js";
import { PromiseCapability } from "../../capnp/capability/promise.js";
import { isThenable } from "../../capnp/capability/server.js";
import type { Context } from "../../jsrpc/context.js";
import { isTarget } from "../../jsrpc/stubs/target.js";
import { serveTarget } from "../../jsrpc/stubs/target-server.js";
import { runApplication } from "../../platform/env.js";

export type Restore = (params: never) => object | PromiseLike<object>;

export function checkRestored(target: unknown): object {
  if (isTarget(target)) return target;
  throw new TypeError("restore() must give an RpcTarget or a function.");
}

/** A restorable target after a sleep. It is made again for its first call, or else for its disposer. */
export class Restored extends Capability {
  /** Calls wait in it. Owned. */
  #target: PromiseCapability | undefined;

  constructor(
    readonly params: unknown,
    readonly context: Context,
    private readonly restore: Restore,
  ) {
    super();
  }

  get isBeingMade(): boolean {
    return this.#target !== undefined && !this.#target.resolution();
  }

  call(call: Call): void {
    this.#made().call(call);
  }

  protected destroy(): void {
    this.#made().release();
  }

  #made(): PromiseCapability {
    if (this.#target) return this.#target;
    const { context, params } = this;
    const promise = new PromiseCapability();
    this.#target = promise;
    const settle = (capability: Capability): void => {
      // The calls that have waited for this go ahead of any that were queued meanwhile.
      inPlace(() => promise.resolve(capability));
      promise.release();
    };
    const fail = (cause: unknown): void => {
      context.settings.warn(new Error("restore() failed, so a caller's stub is broken.", { cause }));
      settle(new BrokenCapability(context.settings.reasons.toException(cause)));
    };
    const serve = (target: unknown): void => settle(serveTarget(checkRestored(target), context).$capability);
    const make = (): void => {
      try {
        const made = runApplication(context.env, () => this.restore(structuredClone(params) as never));
        if (isThenable(made)) Promise.resolve(made).then(serve).catch(fail);
        else serve(made);
      } catch (thrown) {
        fail(thrown);
      }
    };
    promise.dup();
    defer(make, undefined);
    return promise;
  }
}
