import type { Client } from "../../capnp/capability/client.js";
import type { RpcError } from "../../capnp/capability/error.js";
import type { PendingCall } from "../../capnp/capability/pending-call.js";
import type { CallParams_resultsStreamHandler, CallResults, CallResults$Pipeline } from "../../generated/js-rpc.js";

/**
 * How the externals of one call that flow, such as streams, find their way, seen from one end. Its fields are in
 * every call, since the caller cannot know what a result will hold.
 */
export interface Exchange {
  /** Both the arguments and the result are done. */
  close(): void;
}

export type SentCall = PendingCall<CallResults, CallResults$Pipeline>;

export interface CallerExchange extends Exchange {
  readonly handler: CallParams_resultsStreamHandler.Init;
  sent?(call: SentCall): void;
  /** The call was canceled, so nobody will read its result. */
  canceled?(): void;
  /** The failure of the call, or a better one if the cause is that the two ends disagree on how things flow. */
  explain?(error: RpcError): RpcError;
}

export interface CalleeExchange extends Exchange {
  /** For the results. Borrowed. */
  readonly paramsStreamSink?: Client;
  /** The call was canceled, and its method may run on. */
  canceled?(): void;
}

/** For an end where nothing flows. A callee that tries to start a flow learns so at once, and keeps nothing for it. */
export const NO_EXCHANGE: CallerExchange & CalleeExchange = { handler: { which: "externalPusher" }, close() {} };
