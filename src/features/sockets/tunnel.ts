import { RpcError } from "../../capnp/capability/error.js";
import type { ByteStream } from "../../generated/byte-stream.js";
import { overLimit } from "../../options/wire-limits.js";
import { dispose } from "../../platform/dispose.js";
import type { HttpExchange } from "../http/exchange.js";
import type { ByteSink } from "../streams/byte-stream.js";
import { endBytes, writeBytes } from "../streams/chunks.js";
import type { Destination, Source } from "../streams/endpoints.js";
import { Pipe } from "../streams/receive-readable.js";

// The two halves of a tunnel, at either end.

/** More than any sender's window, so that only one which ignores backpressure meets it. */
const MIN_OVERRUN = 16 << 20;
const WRITE_OVERHEAD = 256;

/** The arriving half. It ends cleanly only when the peer ends it, or the whole exchange ends in good order. */
export class Inflow implements ByteSink {
  /** A callee of workerd's returns without waiting for its last writes. */
  readonly eager = true;
  readonly source: Source;
  /** Whether the peer has ended this half. */
  ended = false;
  readonly #pipe: Pipe;
  #overrun = 0;

  constructor(private readonly exchange: HttpExchange) {
    const pipe = new Pipe(undefined, undefined, exchange, undefined);
    this.#pipe = pipe;
    this.source = pipe.readable().getReader();
    exchange.onEnd(() => (exchange.error ? pipe.dropped() : pipe.end()));
  }

  write(bytes: Uint8Array): Promise<void> | undefined {
    const { exchange } = this;
    if (exchange.ended) throw new RpcError("failed", "The tunnel is over.");
    const size = bytes.length + WRITE_OVERHEAD;
    const room = this.#pipe.write(bytes);
    if (!room) return undefined;
    const { maxBufferedBytes } = exchange.settings.limits;
    this.#overrun += size;
    if (this.#overrun > Math.max(maxBufferedBytes, MIN_OVERRUN)) {
      exchange.abort(
        new RangeError(overLimit("What waits to be read on a socket", "maxBufferedBytes", maxBufferedBytes)),
      );
    }
    return room.then(() => {
      this.#overrun -= size;
    });
  }

  end(): undefined {
    this.ended = true;
    this.#pipe.end();
  }

  /** What that means is known only when the exchange ends. */
  dropped(): void {}
}

/** The leaving half, on a ByteStream of the peer's, which it takes over. */
export function outflow(sink: ByteStream, exchange: HttpExchange): Destination {
  exchange.onEnd(() => sink[dispose]());
  const { reasons } = exchange.settings;
  const explain = (thrown: unknown): never => {
    if (exchange.ended) throw exchange.error ? reasons.fromException(exchange.error) : peerClosed();
    throw thrown instanceof RpcError ? reasons.fromException(thrown) : thrown;
  };
  return {
    write: (bytes) => writeBytes(sink, bytes as Uint8Array, exchange).catch(explain),
    close: () => endBytes(sink).catch(explain),
    abort: async (reason) => exchange.abort(reason),
  };
}

function peerClosed(): TypeError {
  return new TypeError("The peer has closed this socket.");
}

/** Whether a tunnel can be asked for under this name: a host and a port. */
export function isTunnelAddress(address: string): boolean {
  const [, port] = /^(?:[\w.-]{1,255}|\[[\da-f:.]{2,45}\]):(\d{1,5})$/i.exec(address) ?? [];
  return Number(port) <= 65535;
}
