import type { PendingCall } from "../../capnp/capability/pending-call.js";
import type { Serializer } from "../../clone/serializer.js";
import { ExternalPusher, StreamSink } from "../../generated/flows.js";
import type { CallResults, CallResults$Pipeline, External, JsRpcTarget } from "../../generated/js-rpc.js";
import { WorkerdBootstrap } from "../../generated/worker.js";
import { decodeValue, encodeValue, NO_VALUE_STEPS } from "../../jsrpc/jsvalue/codec.js";
import { HostTag } from "../../jsrpc/jsvalue/tags.js";
import { DEFAULT_CLONE_LIMITS } from "../../options/value-limits.js";
import type { Connection } from "../../plain/connection.js";
import type { Protocol } from "../network/protocols.js";

/** A call on the fixture, as generated code makes it. */
export type WireCall = PendingCall<CallResults, CallResults$Pipeline>;

const SETTINGS = { enhancedErrors: false, sendStacks: false, limits: DEFAULT_CLONE_LIMITS, steps: NO_VALUE_STEPS };

/** An argument that is one external, exactly as given. */
export class RawExternal {
  constructor(
    readonly tag: number,
    readonly external: External.Init,
  ) {}
}

/**
 * Calls the fixture on the Cap'n Proto layer, in ways that the protocol allows and that stubs never take.
 * It releases nothing: closing the connection does that.
 */
export class WireCaller {
  readonly #handler;

  constructor(
    private readonly connection: Connection,
    readonly protocol: Protocol,
  ) {
    this.#handler =
      protocol === "pusher" ? { externalPusher: ExternalPusher.serve({}) } : { streamSink: StreamSink.serve({}) };
  }

  async open(): Promise<JsRpcTarget> {
    const { dispatcher } = this.connection.bootstrap(WorkerdBootstrap).startEvent().pipeline;
    return this.stubOf(this.call(dispatcher.jsRpcSession().pipeline.topLevel, "open"));
  }

  call(target: JsRpcTarget, methodName: string, ...args: unknown[]): WireCall {
    const externals: External.Init[] = [];
    const write = (value: object, out: Serializer): boolean => {
      if (!(value instanceof RawExternal)) return false;
      externals.push(value.external);
      out.beginHostObject(value.tag);
      if (value.tag !== HostTag.abortSignal) return true;
      // Not aborted, no flag, no reason.
      out.writeVarint(0);
      out.writeVarint(0);
      out.writeValue(undefined);
      return true;
    };
    const callWithArgs = { v8Serialized: encodeValue(args, SETTINGS, { write }), externals };
    return target.call({ methodName, operation: { callWithArgs }, resultsStreamHandler: this.#handler });
  }

  async stubOf(call: WireCall): Promise<JsRpcTarget> {
    const external = (await call).result?.externals[0];
    if (external?.which !== "rpcTarget" || !external.rpcTarget.cap) throw new TypeError("The result is not a stub.");
    return external.rpcTarget.cap;
  }

  async resultOf(call: WireCall): Promise<unknown> {
    const { result } = await call;
    if (!result) throw new TypeError("The call returned no result.");
    return decodeValue(result.v8Serialized, SETTINGS);
  }
}
