import type { Call, Upstream } from "../../capnp/capability/call.js";
import { Capability, NULL_CAPABILITY } from "../../capnp/capability/capability.js";
import { type PipelinePath, pathKey } from "../../capnp/capability/payload.js";
import { CallParams, CallResults$Pipeline, JsRpcTarget } from "../../generated/js-rpc.js";
import type { Context } from "../../jsrpc/context.js";
import { TargetServer } from "../../jsrpc/stubs/target-server.js";

/** Looking at a call reads it a second time, on the same budget. */
const MAX_EARLY_BYTES = 1 << 20;

/** Where `callPipeline` lies in a call's results. */
const CALL_PIPELINE = callPipelineKey();

function callPipelineKey(): unknown {
  let key: unknown;
  const capabilityAt = (path: PipelinePath): Capability => {
    key = pathKey(path);
    return NULL_CAPABILITY;
  };
  void new CallResults$Pipeline({ capabilityAt }, []).callPipeline;
  return key;
}

/**
 * Passes the calls that are pipelined on a native call on to its promise, which spares them a round trip.
 *
 * Only the result's own methods go early. workerd passes a longer path through the callee's JavaScript, where a call
 * made later on the stub at its end can overtake it. So such a call waits for the result, with all those behind it.
 */
export class NativePipeline implements Upstream {
  #waits = false;

  constructor(
    private readonly outer: Call,
    private readonly promise: object,
    private readonly context: Context,
  ) {}

  pipelined(path: PipelinePath): Capability | undefined {
    if (this.#waits || pathKey(path) !== CALL_PIPELINE) return undefined;
    return new Fork(this.outer, (call) => this.#targetOf(call, path));
  }

  /** The caller owns the result. */
  #targetOf(call: Call, path: PipelinePath): Capability {
    this.#waits ||= this.outer.done || !mayGoEarly(call);
    if (this.#waits) return this.outer.pipelined(path);
    return new TargetServer(this.promise, false, this.context).serve().$capability;
  }
}

function mayGoEarly({ interfaceId, params }: Call): boolean {
  // The others are pushes of streams and signals, which any target of the session takes.
  if (interfaceId !== JsRpcTarget.interfaceId) return true;
  try {
    return params.byteLength <= MAX_EARLY_BYTES && params.read(CallParams).which === "methodName";
  } catch {
    // Whatever serves it will report that.
    return false;
  }
}

/** Chooses a target for each call. It keeps `outer` from being canceled, as any promise of its results does. */
class Fork extends Capability {
  constructor(
    private readonly outer: Call,
    private readonly choose: (call: Call) => Capability,
  ) {
    super();
    outer.retain();
  }

  call(call: Call): void {
    const target = this.choose(call);
    target.call(call);
    target.release();
  }

  protected destroy(): void {
    this.outer.release();
  }
}
