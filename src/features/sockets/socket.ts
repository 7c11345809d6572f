import { ignore } from "../../capnp/capability/capability.js";
import type { Socket, SocketInfo } from "../../jsrpc/stubs/socket-types.js";
import { BYTES, closeBytes, ReadableStream, WritableStream } from "../../platform/web-streams.js";
import { toBytes } from "../streams/chunks.js";
import type { Destination, Source } from "../streams/endpoints.js";

/** What a socket is like, as far as that travels with it. */
export interface SocketTraits {
  readonly info: SocketInfo;
  readonly allowHalfOpen: boolean;
  readonly secureTransport: Socket["secureTransport"];
  readonly isDefaultFetchPort?: boolean;
}

/** The class of every Socket. */
export class TunnelSocket implements Socket {
  readonly upgraded = false;
  readonly #control: SocketControl;

  constructor(
    control: SocketControl,
    readonly readable: ReadableStream<Uint8Array>,
    readonly writable: WritableStream<Uint8Array>,
    readonly opened: Promise<SocketInfo>,
    readonly closed: Promise<void>,
  ) {
    this.#control = control;
  }

  static traitsOf(socket: TunnelSocket): SocketTraits {
    return socket.#control.traits;
  }

  get secureTransport(): Socket["secureTransport"] {
    return this.#control.traits.secureTransport;
  }

  close(): Promise<void> {
    return this.#control.close();
  }

  startTls(): never {
    throw new TypeError("This socket cannot start TLS. Run node:tls over its streams, or secure the connection.");
  }
}

/** A promise whose rejection need not be heard. */
class Outcome<Value> {
  declare resolve: (value: Value) => void;
  declare reject: (reason: unknown) => void;
  readonly promise = new Promise<Value>((resolve, reject) => Object.assign(this, { resolve, reject }));

  constructor() {
    this.promise.catch(ignore);
  }
}

const closedError = (): TypeError => new TypeError("This socket has been closed.");

/** The carrier's side of a Socket. */
export class SocketControl {
  readonly socket: TunnelSocket;
  readonly #opened = new Outcome<SocketInfo>();
  readonly #closed = new Outcome<void>();
  #reads: ReadableByteStreamController | undefined;
  #writes: WritableStreamDefaultController | undefined;
  #failed = false;
  #readEnded = false;
  #writeEnded = false;
  /** How many writes the application has queued, how many are done, and how many of them will be sent. */
  #queued = 0;
  #written = 0;
  #allowed = Infinity;
  #flushed: Outcome<void> | undefined;
  #writeError: { reason: unknown } | undefined;
  #ending: Promise<void> | undefined;

  /** `destination.abort` cuts the tunnel. `release` runs when the application has closed the socket. */
  constructor(
    readonly traits: SocketTraits,
    private readonly source: Source,
    private readonly destination: Destination,
    private readonly release: () => void = ignore,
  ) {
    this.socket = new TunnelSocket(
      this,
      this.#readable(),
      this.#writable(),
      this.#opened.promise,
      this.#closed.promise,
    );
  }

  open(): void {
    this.#opened.resolve({ ...this.traits.info });
  }

  /** The tunnel is cut. What has arrived can still be read, and then the source fails. */
  fail(reason: unknown): void {
    if (this.#failed) return;
    this.#failed = true;
    this.#opened.reject(reason);
    this.#closed.reject(reason);
    this.#stopWriting(reason);
    this.#writes?.error(reason);
    this.destination.abort(reason).catch(ignore);
  }

  /** Like `fail`, unless the peer has ended its half: it may then have let go of ours too. */
  failWriting(reason: unknown): void {
    if (this.#readEnded && !this.traits.allowHalfOpen) this.peerClosed();
    else this.fail(reason);
  }

  /** The peer has closed in good order, and takes nothing more. */
  peerClosed(): void {
    this.#writeEnded = true;
    this.#flushed?.resolve();
    this.#settle();
  }

  async close(): Promise<void> {
    if (!this.#readEnded) {
      this.#reads?.error(closedError());
      this.#discardReads().catch(ignore);
    }
    this.#readEnded = true;
    try {
      if (!this.#failed) await this.#endWriting();
      this.#settle();
    } catch (thrown) {
      this.fail(thrown);
      throw thrown;
    } finally {
      this.source.cancel(closedError()).catch(ignore);
      this.release();
    }
  }

  /** A peer that waits to write would never take the writes that `close` waits for. */
  async #discardReads(): Promise<void> {
    while (!(await this.source.read()).done);
  }

  #readable(): ReadableStream<Uint8Array> {
    const start = (controller: ReadableByteStreamController): void => {
      this.#reads = controller;
    };
    const pull = async (controller: ReadableByteStreamController): Promise<void> => {
      const { done, value } = await this.source.read().catch((thrown) => {
        if (!this.#readEnded) this.fail(thrown);
        throw thrown;
      });
      if (this.#readEnded) return;
      if (!done) return controller.enqueue(value as Uint8Array<ArrayBuffer>);
      this.#readEnded = true;
      // The peer may have let go of this half with its own.
      if (!this.traits.allowHalfOpen) this.#endWriting().catch(() => this.peerClosed());
      this.#settle();
      closeBytes(controller);
    };
    const cancel = (reason: unknown): Promise<void> => {
      this.#readEnded = true;
      this.#settle();
      return this.source.cancel(reason).catch(ignore);
    };
    // Reading one chunk ahead notices the end of a tunnel that nobody reads.
    return new ReadableStream({ type: BYTES, start, pull, cancel } as unknown as UnderlyingSource, {
      highWaterMark: 1,
    });
  }

  #writable(): WritableStream<Uint8Array> {
    const sink: UnderlyingSink = {
      start: (controller) => {
        this.#writes = controller;
      },
      write: (chunk) => this.#write(chunk),
      close: () => this.#endWriting(),
      abort: (reason) => this.fail(reason ?? new Error("The socket was aborted.")),
    };
    // The strategy is the one place that sees a write as it is queued.
    return new WritableStream(sink, { highWaterMark: 1, size: () => Math.min(++this.#queued, 1) });
  }

  async #write(chunk: unknown): Promise<void> {
    if (this.#writeEnded || this.#written >= this.#allowed) throw closedError();
    let bytes: Uint8Array | undefined;
    try {
      bytes = toBytes(chunk);
      if (bytes.length > 0) await this.destination.write(bytes);
    } catch (thrown) {
      // A peer that has stopped reading may still have something to say.
      if (bytes) this.#stopWriting(thrown);
      else this.fail(thrown);
      throw thrown;
    }
    if (++this.#written >= this.#allowed) this.#flushed?.resolve();
  }

  #stopWriting(reason: unknown): void {
    this.#writeError ??= { reason };
    this.#flushed?.resolve();
  }

  /** Ends this half after the writes that are queued now, whoever holds the stream's lock. */
  #endWriting(): Promise<void> {
    this.#ending ??= (async () => {
      this.#allowed = this.#queued;
      if (this.#written < this.#allowed && !this.#writeError && !this.#writeEnded) {
        this.#flushed = new Outcome();
        await this.#flushed.promise;
      }
      try {
        if (this.#writeError) throw this.#writeError.reason;
        if (!this.#writeEnded) await this.destination.close();
      } catch (thrown) {
        if (!this.#writeEnded) throw thrown;
      }
      this.peerClosed();
    })();
    return this.#ending;
  }

  #settle(): void {
    if (!this.#readEnded || !this.#writeEnded) return;
    this.#opened.reject(closedError());
    this.#closed.resolve();
  }
}
