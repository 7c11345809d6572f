import type { Unsubscribe } from "../../capnp/capability/capability.js";
import { RpcError } from "../../capnp/capability/error.js";
import { takeFromFrame } from "../../capnp/wire/frames.js";
import type { StreamCanceler } from "../../generated/flows.js";
import type { Context } from "../../jsrpc/context.js";
import { type Collectable, forgetCollected, weakly, whenCollected } from "../../platform/collected.js";
import { dispose } from "../../platform/dispose.js";
import { BYTES, closeBytes, ReadableStream } from "../../platform/web-streams.js";
import { type ByteSink, dropIfMisnamed } from "./byte-stream.js";
import { withLength, wrongLength } from "./lengths.js";
import { PREMATURE_END } from "./send-readable.js";

/** Writes are acknowledged unread up to here, so that a short stream ends its session even if nobody reads it. */
const READ_AHEAD = 256 << 10;
/** What a queued chunk costs beyond its bytes. */
const CHUNK_OVERHEAD = 256;

type Controller = ReadableByteStreamController | ReadableStreamDefaultController<Uint8Array>;

/**
 * Holds arriving bytes for the application's ReadableStream. It leads to that stream only while a read is
 * waiting, so that a stream which nobody holds can be collected, and one being read cannot.
 */
export class Pipe implements ByteSink, Collectable {
  #chunks: Uint8Array<ArrayBuffer>[] = [];
  /** What the queued chunks take. */
  heldBytes = 0;
  #received = 0;
  /** What follows the queued chunks, once that is known. */
  #ending: "end" | { error: unknown } | undefined;
  #canceled: RpcError | undefined;
  #senderError: RpcError | undefined;
  #used = false;
  #waitingRead: Controller | undefined;
  #controller: { deref(): Controller | undefined } | undefined;
  #waitingWrites: (() => void)[] = [];
  #canceler: StreamCanceler | undefined;
  readonly #subscriptions: Unsubscribe[];

  /** Takes over `canceler`. `origin` names the call, for the warning about a stream that is never used. */
  constructor(
    private readonly length: number | undefined,
    canceler: StreamCanceler | undefined,
    private readonly context: Context,
    private readonly origin: string | undefined,
  ) {
    this.#canceler = canceler;
    const noteError = (error: RpcError): void => {
      this.#senderError = error;
    };
    this.#subscriptions = canceler
      ? [canceler.$capability.onBroken(noteError), dropIfMisnamed(canceler, "cancel")]
      : [];
    context.begin();
    if (length === 0) this.#finish("end");
  }

  get unreadLength(): number | undefined {
    return this.#used ? undefined : this.length;
  }

  /** Call once. */
  readable(): ReadableStream<Uint8Array> {
    const stream = byteStream({
      start: (controller: Controller) => {
        this.#controller = weakly(controller);
      },
      pull: (controller: Controller) => {
        this.#used = true;
        this.#waitingRead = controller;
        this.#deliver();
      },
      cancel: (reason: unknown) => this.cancel(reason),
    });
    const use = (): void => {
      this.#used = true;
    };
    Object.defineProperty(stream, "tee", { value: markingTee(use), configurable: true, writable: true });
    whenCollected(stream, this, this.context.settings);
    return this.length === undefined ? stream : withLength(stream, this.length, this);
  }

  write(bytes: Uint8Array): Promise<void> | undefined {
    if (this.#canceled) throw this.#canceled;
    if (bytes.length === 0) return undefined;
    this.#received += bytes.length;
    if (this.length !== undefined && this.#received > this.length) throw this.#wrongLength(this.length);
    const { account } = this.context.scope.activity;
    if (account && !this.#waitingRead && account.roomFor(bytes.length) < 0) {
      this.#finish({ error: account.refusal() });
      throw account.refusal();
    }
    // A byte stream takes over the whole buffer of a chunk.
    this.#chunks.push(takeFromFrame(bytes));
    this.heldBytes += bytes.length + CHUNK_OVERHEAD;
    if (this.#received === this.length) this.#finish("end");
    else this.#deliver();
    if (this.heldBytes > 0) account?.grew(this, bytes.length + CHUNK_OVERHEAD);
    if (this.#hasRoom) return undefined;
    return new Promise((resolve) => this.#waitingWrites.push(resolve));
  }

  end(): undefined {
    if (this.length !== undefined && this.#received < this.length && !this.#canceled)
      throw this.#wrongLength(this.length);
    this.#finish("end");
  }

  dropped(): void {
    if (this.#ending) return;
    const { settings, error } = this.context;
    const cause = this.#senderError ?? (error?.type === "disconnected" ? error : undefined);
    this.#finish({ error: cause ? settings.reasons.fromException(cause) : new Error(PREMATURE_END) });
  }

  cancel(reason: unknown): void {
    const { reasons } = this.context.settings;
    this.#used = true;
    // A sender without a canceler learns the reason from its next write.
    const told = reason === undefined ? undefined : this.context.settings.steps.errorToSend(reason);
    this.#canceled = reasons.toException(told ?? new Error("The stream was canceled by its reader."), true);
    this.#canceler?.cancel({
      reason: told === undefined ? undefined : reasons.encode(told),
      // Either form can be read under this flag, and without it workerd drops the reason.
      reasonUsesEnhancedErrorSerialization: true,
    });
    this.#chunks = [];
    this.heldBytes = 0;
    this.#waitingRead = this.#controller = undefined;
    this.#finish("end");
    forgetCollected(this);
  }

  collected(): void {
    // One that was already closed or failed when its reader came was never pulled, either.
    if (!this.#used && this.#controller && this.length !== 0 && this.origin) {
      const advice = "Read it, pass it on, or call its cancel().";
      this.context.settings.warn(new Error(`A ReadableStream from ${this.origin} was never used. ${advice}`));
    }
    this.cancel(new Error("The stream was garbage collected by its receiver."));
  }

  /** The streams of one connection share what they may read ahead. */
  get #hasRoom(): boolean {
    if (this.heldBytes === 0) return true;
    return (
      (this.heldBytes <= READ_AHEAD || this.#ending !== undefined) && !this.context.scope.activity.account?.isLoaded
    );
  }

  #wrongLength(length: number): RpcError {
    const error = wrongLength(length, this.#received);
    this.#finish({ error });
    return new RpcError("failed", error.message);
  }

  #finish(ending: "end" | { error: unknown }): void {
    if (!this.#ending) {
      this.#ending = ending;
      for (const unsubscribe of this.#subscriptions) unsubscribe();
      this.#canceler?.[dispose]();
      this.#canceler = undefined;
      this.context.finish();
    }
    this.#deliver();
  }

  #deliver(): void {
    const reading = this.#waitingRead;
    const chunk = reading && this.#chunks.shift();
    if (reading && chunk) {
      this.#waitingRead = undefined;
      this.heldBytes -= chunk.length + CHUNK_OVERHEAD;
      reading.enqueue(chunk);
    }
    if (this.#waitingWrites.length > 0 && this.#hasRoom) for (const resume of this.#waitingWrites.splice(0)) resume();
    const ending = this.#ending;
    const controller = ending && this.#chunks.length === 0 ? this.#controller?.deref() : undefined;
    if (!ending || !controller) return;
    this.#waitingRead = this.#controller = undefined;
    if (ending === "end") close(controller);
    else controller.error(ending.error);
  }
}

/** As in a Worker, readers may bring their own buffers, where the runtime supports that. */
function byteStream(source: object): ReadableStream<Uint8Array> {
  return new ReadableStream({ ...source, type: BYTES } as UnderlyingSource, { highWaterMark: 0 });
}

function close(controller: Controller): void {
  try {
    closeBytes(controller);
  } catch {
    // The stream ended inside an element of the reader's buffer. Closing has failed the stream with that.
  }
}

/** A branch may never pull, but teeing is a use. */
function markingTee(use: () => void): (this: ReadableStream) => [ReadableStream, ReadableStream] {
  return function tee() {
    use();
    return ReadableStream.prototype.tee.call(this);
  };
}
