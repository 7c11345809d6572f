import type { Client } from "../../capnp/capability/client.js";
import type { Exchange } from "../../jsrpc/jsvalue/exchange.js";

/** What flows from sender to receiver after the value: bytes to a ByteStream, or an abort to an AbortTrigger. */
export type Flow = "stream" | "signal";

/** The caller of `open` owns both. */
export interface Opened {
  /** Names the flow in the value's externals, where the protocol does not go by index. */
  readonly handle: Client | undefined;
  /** The ByteStream or AbortTrigger, ready to be called. */
  readonly inlet: Client;
}

/** The exchange of an end that has this feature. Nothing here waits, or e-order would break. */
export interface Flows extends Exchange {
  /** Starts a flow for external `index` of the value that this end sends. */
  open(flow: Flow, index: number, length: number | undefined): Opened;
  /**
   * Leads the flow for external `index` of the value that this end received to `server`, which it takes over.
   * If the flow never comes, `server` is dropped.
   */
  connect(flow: Flow, index: number, handle: Client | undefined, server: Client): void;
}

/** What the callee's end has under either protocol. */
export class CalleeSignals {
  /** Those that came with the call's arguments. */
  declare signals: { orphan(): void }[] | undefined;

  /** The method may run on, so its signals abort once their sender can no longer say so. */
  canceled(): void {
    for (const signal of this.signals ?? []) signal.orphan();
  }
}

export function wrongProtocol(used: string, gate: boolean, verb = "has"): string {
  return (
    `The peer ${verb} no ${used} for streams and signals. ` +
    `Set autogates: { "rpc-use-external-pusher": ${gate} }, or JSRPC_AUTOGATES=rpc-use-external-pusher=${gate}.`
  );
}
