import { Client, type ClientClass } from "../capnp/capability/client.js";
import { RpcError } from "../capnp/capability/error.js";
import { Backpressure } from "../capnp/rpc/backpressure.js";
import type { Dialect, TableSizes } from "../capnp/rpc/peer.js";
import { Peer, tableSizes } from "../capnp/rpc/peer.js";
import { ByteStream } from "../generated/byte-stream.js";
import { type ConnectionLimits, DEFAULT_PLAIN_LIMITS } from "../options/connection-limits.js";
import { resolveLimits } from "../options/wire-limits.js";
import { dispose } from "../platform/dispose.js";
import type { Transport } from "../transport/transport.js";

/** Of all schemas, only the standard ByteStream is known in advance. */
export const PLAIN: Dialect = { Backpressure, streamMethods: [ByteStream.methods.write] };

/** Options of a Connection. */
export interface ConnectionOptions {
  /** What the peer gets from its `bootstrap`. It is duplicated. */
  readonly bootstrap?: Client;
  readonly limits?: Partial<ConnectionLimits>;
}

/** One end of a two-party Cap'n Proto RPC connection, for any schema. */
export class Connection implements Disposable {
  /** Resolves, and never rejects, with the reason that the connection ended. */
  readonly closed: Promise<RpcError>;
  readonly #peer: Peer;

  constructor(transport: Transport, { bootstrap, limits }: ConnectionOptions = {}) {
    const peer = new Peer(transport, resolveLimits(DEFAULT_PLAIN_LIMITS, limits), bootstrap?.$live().dup(), PLAIN);
    this.#peer = peer;
    this.closed = new Promise((resolve) => peer.onBroken.add(resolve));
  }

  /** The capability that the peer offers, ready to be called at once. Dispose of it when done. */
  bootstrap<Instance extends Client>(Interface: ClientClass<Instance>): Instance {
    return new Client(this.#peer.questions.bootstrap()).$as(Interface);
  }

  stats(): TableSizes {
    return tableSizes(this.#peer);
  }

  /** Sends what is queued, then closes. Calls in flight reject as `disconnected`. */
  close(): void {
    this.#peer.disconnect(new RpcError("disconnected", "The connection was closed."));
  }

  [dispose](): void {
    this.close();
  }
}
