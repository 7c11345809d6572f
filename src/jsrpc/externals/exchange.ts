import type { Client } from "../../capnp/capability/client.js";
import type { RpcError } from "../../capnp/capability/error.js";
import type { PendingCall } from "../../capnp/capability/pending-call.js";
import type {
  CallParams_resultsStreamHandler,
  CallResults,
  CallResults$Pipeline,
  StreamSink,
} from "../../generated/js-rpc.js";

/** What flows from sender to receiver after the value: bytes to a ByteStream, or an abort to an AbortTrigger. */
export type Flow = "stream" | "signal";

/** The caller of `open` owns both. */
export interface Opened {
  /** Names the flow in the value's externals, where the protocol does not go by index. */
  readonly handle: Client | undefined;
  /** The ByteStream or AbortTrigger, ready to be called. */
  readonly inlet: Client;
}

/** How the streams and signals of one call travel, seen from one end. Nothing here waits, or e-order would break. */
export interface Exchange {
  /** Starts a flow for external `index` of the value that this end sends. */
  open(flow: Flow, index: number, length: number | undefined): Opened;
  /**
   * Leads the flow for external `index` of the value that this end received to `server`, which it takes over.
   * If the flow never comes, `server` is dropped.
   */
  connect(flow: Flow, index: number, handle: Client | undefined, server: Client): void;
  /** Both values are done. */
  close(): void;
}

export interface CallerExchange extends Exchange {
  readonly handler: CallParams_resultsStreamHandler.Init;
  sent(call: PendingCall<CallResults, CallResults$Pipeline>): void;
  /** The call was canceled, so no value will ever claim the flows that the peer starts for its result. */
  refuseResults?(): void;
  /** The failure of the call, or a better one if the cause is that the peer lacks this protocol. */
  explain(error: RpcError): RpcError;
}

export interface CalleeExchange extends Exchange {
  /** For the results. Borrowed. */
  readonly paramsStreamSink: StreamSink | undefined;
}

/** Told early that the peer lacks the protocol in use, when the call itself might hang. */
export interface Mismatch {
  fail(error: RpcError): void;
}

export function wrongProtocol(used: string, gate: boolean, verb = "has"): string {
  return (
    `The peer ${verb} no ${used} for streams and signals. ` +
    `Set autogates: { "rpc-use-external-pusher": ${gate} }, or JSRPC_AUTOGATES=rpc-use-external-pusher=${gate}.`
  );
}
