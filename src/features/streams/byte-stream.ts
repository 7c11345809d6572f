import { onSettled, type Unsubscribe } from "../../capnp/capability/capability.js";
import type { Client } from "../../capnp/capability/client.js";
import { RpcError } from "../../capnp/capability/error.js";
import { LATER, type MethodContext, ServerCapability } from "../../capnp/capability/server.js";
import {
  ByteStream,
  type ByteStream_getSubstream_Params,
  type ByteStream_getSubstream_Results,
  type ByteStream_write_Params,
  type SubstreamCallback,
} from "../../generated/byte-stream.js";
import { dispose } from "../../platform/dispose.js";

/** Where the bytes of a ByteStream go. A returned promise is backpressure; an RpcError goes to the sender. */
export interface ByteSink {
  /** Set if each write must come in as it arrives, even while an earlier one waits for room. */
  readonly eager?: boolean;
  /** `bytes` is a view of a frame, which the sink may take over. */
  write(bytes: Uint8Array): Promise<void> | undefined;
  end(): Promise<void> | undefined;
  /** The sender has let go, whether or not it called `end`. */
  dropped(): void;
}

/** The caller owns the result. */
export function serveByteStream(sink: ByteSink): ByteStream {
  return ByteStream.serve(new ByteStreamServer(sink));
}

/**
 * For a `-> stream` method: slows the sender until `room`, without holding back the calls behind this one. A sender
 * that finishes without waiting for them would cancel those, and they would be lost.
 */
export function returnWhen(room: Promise<void> | undefined, call: MethodContext<never>): undefined {
  room?.then(
    () => call.resolve(undefined),
    (thrown) => call.reject(thrown),
  );
  return room && LATER;
}

/**
 * For a client that a sink holds in order to call `method`. A peer could name the sink itself, or something of this
 * end's that holds it. The sink would then never be dropped, and its reader would wait past the end of the connection.
 */
export function dropIfMisnamed(client: Client, method: string): Unsubscribe {
  return onSettled(client.$capability, (settled) => {
    if (settled instanceof ServerCapability && !(method in settled.server)) client[dispose]();
  });
}

class ByteStreamServer implements ByteStream.Server {
  /** The stream's own capability, and each of its substreams. */
  #users = 1;
  #ended = false;

  constructor(readonly sink: ByteSink) {}

  write({ bytes }: ByteStream_write_Params, call: MethodContext<never>): Promise<void> | undefined {
    const room = this.take(bytes);
    return this.sink.eager ? returnWhen(room, call) : room;
  }

  take(bytes: Uint8Array): Promise<void> | undefined {
    this.#checkOpen();
    return this.sink.write(bytes);
  }

  end(): Promise<void> | undefined {
    this.#checkOpen();
    this.#ended = true;
    return this.sink.end();
  }

  /** workerd asks for one whenever it pipes one RPC stream into another. */
  getSubstream({ callback, limit }: ByteStream_getSubstream_Params): ByteStream_getSubstream_Results {
    this.#checkOpen();
    if (!callback) throw new RpcError("failed", "getSubstream needs a callback.");
    this.#users++;
    return { substream: serveByteStream(new Substream(this, callback.dup(), Number(limit))) };
  }

  [dispose](): void {
    if (--this.#users === 0) this.sink.dropped();
  }

  #checkOpen(): void {
    if (this.#ended) throw new RpcError("failed", "This stream has already ended.");
  }
}

/** Writes to its parent up to a limit, and from there to whatever the callback names. */
class Substream implements ByteSink {
  readonly eager: boolean | undefined;
  #written = 0;
  #next: ByteStream | undefined;
  #usesParent = true;
  readonly #stopWatching: Unsubscribe;

  /** Takes over `callback`, and one use of `parent`. */
  constructor(
    private readonly parent: ByteStreamServer,
    private readonly callback: SubstreamCallback,
    private readonly limit: number,
  ) {
    this.eager = parent.sink.eager;
    this.#stopWatching = dropIfMisnamed(callback, "reachedLimit");
    if (limit === 0) this.#reachedLimit();
  }

  async write(bytes: Uint8Array): Promise<void> {
    const room = Math.min(bytes.length, this.limit - this.#written);
    // The parent may take over the frame.
    const rest = room > 0 ? bytes.slice(room) : bytes;
    this.#written += room;
    const taken = room > 0 ? this.parent.take(bytes.subarray(0, room)) : undefined;
    if (!this.eager) await taken;
    if (room > 0 && this.#written === this.limit) this.#reachedLimit();
    await Promise.all([taken, rest.length > 0 && this.#next?.write({ bytes: rest })]);
  }

  async end(): Promise<void> {
    await (this.#next ? this.#next.end() : this.callback.ended({ byteCount: BigInt(this.#written) }));
    // workerd goes on with the parent only once this is released.
    this.callback[dispose]();
  }

  dropped(): void {
    this.#next?.[dispose]();
    this.#stopWatching();
    this.callback[dispose]();
    this.#leaveParent();
  }

  #leaveParent(): void {
    if (this.#usesParent) this.parent[dispose]();
    this.#usesParent = false;
  }

  #reachedLimit(): void {
    const call = this.callback.reachedLimit();
    this.#next = call.pipeline.next.dup();
    // Held until it returns: canceled, it might never tell the sender that its bytes are in.
    call.onReturn(() => call[dispose]());
    // Now, since the peer could name this as its own `next`, and so keep it from being dropped.
    this.#leaveParent();
  }
}
