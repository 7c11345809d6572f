import type { Call } from "../../capnp/capability/call.js";
import { Capability } from "../../capnp/capability/capability.js";
import { type CallResults, JsRpcTarget, type JsValue } from "../../generated/js-rpc.js";
import { KeptResult } from "../../generated/kept-results.js";
import type { IncomingCall } from "../../jsrpc/calls/incoming-call.js";
import { emptyTarget } from "../../jsrpc/stubs/target-server.js";
import { dispose } from "../../platform/dispose.js";

/** Has the `callPipeline` of `results` also give their whole value, to a call that has them as an argument. */
export function keepResult({ context }: IncomingCall, results: CallResults.Init): void {
  const { v8Serialized = new Uint8Array(), externals = [] } = results.result ?? {};
  const stubs = externals.map((external) => (external.which === "rpcTarget" ? external.rpcTarget?.cap : undefined));
  // A stream has one reader, which is the caller. The relay will have to ask there.
  if (!stubs.every((stub) => stub !== undefined)) return;
  const pipeline = results.callPipeline ?? emptyTarget(context.settings).dup();
  const kept = new Kept(pipeline.$capability, v8Serialized, stubs);
  context.scope.activity.account?.grew(kept, kept.heldBytes);
  results.callPipeline = new JsRpcTarget(kept);
}

class Kept extends Capability {
  readonly #stubs: readonly JsRpcTarget[];

  /** Takes over `pipeline`, and borrows `stubs`. */
  constructor(
    private readonly pipeline: Capability,
    private readonly bytes: Uint8Array,
    stubs: readonly JsRpcTarget[],
  ) {
    super();
    this.#stubs = stubs.map((stub) => stub.dup());
  }

  get heldBytes(): number {
    return this.isAlive() ? this.bytes.length : 0;
  }

  call(call: Call): void {
    if (call.interfaceId !== KeptResult.interfaceId) {
      this.pipeline.call(call);
      return;
    }
    // The server runs later, when this may have gone.
    this.dup();
    const reader = KeptResult.serve({ read: () => ({ result: this.#value() }), [dispose]: () => this.release() });
    reader.$capability.call(call);
    reader[dispose]();
  }

  #value(): JsValue.Init {
    const externals = this.#stubs.map((stub) => ({ which: "rpcTarget", rpcTarget: { cap: stub.dup() } }) as const);
    return { v8Serialized: this.bytes, externals };
  }

  override forwardsTo(): Capability {
    return this.pipeline;
  }

  protected destroy(): void {
    this.pipeline.release();
    for (const stub of this.#stubs) stub[dispose]();
  }
}
