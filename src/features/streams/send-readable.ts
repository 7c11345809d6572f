import type { Call } from "../../capnp/capability/call.js";
import { type Capability, ignore } from "../../capnp/capability/capability.js";
import { Client } from "../../capnp/capability/client.js";
import { RpcError } from "../../capnp/capability/error.js";
import { defer } from "../../capnp/capability/jobs.js";
import { PromiseCapability } from "../../capnp/capability/promise.js";
import type { ByteStream } from "../../generated/byte-stream.js";
import { StreamCanceler } from "../../generated/flows.js";
import type { Context } from "../../jsrpc/context.js";
import { dispose } from "../../platform/dispose.js";
import { runApplication } from "../../platform/env.js";
import { microtask } from "../../platform/timers.js";
import { endBytes, NotBytesError, toBytes, writeBytes } from "./chunks.js";
import type { Source } from "./endpoints.js";
import { wrongLength } from "./lengths.js";

export const PREMATURE_END = "ReadableStream received over RPC disconnected prematurely.";

/**
 * A StreamCanceler that is exported as a promise, so that it can also break. A ByteStream has no way to say why
 * it was dropped; breaking this tells a receiver that listens, and costs one that does not nothing.
 */
class BreakableCanceler extends PromiseCapability {
  /** `onDone` runs when it has broken, or nobody holds it. */
  constructor(
    private readonly server: Capability,
    onDone: () => void,
  ) {
    super(() => {
      server.release();
      onDone();
    });
  }

  protected override callUnresolved(call: Call): void {
    this.server.call(call);
  }

  override isIncidental(): boolean {
    return true;
  }
}

/** Moves a source's bytes into a ByteStream until one of them ends. */
export class Pump {
  /** Borrowed: the pump releases it when it stops. */
  readonly canceler: StreamCanceler;
  /** What the source threw, or what was wrong with it. */
  fault: unknown = undefined;
  /** Resolves when it has stopped, for whatever reason. */
  readonly done: Promise<void>;
  readonly #breakable: BreakableCanceler;
  #stopped = false;
  /** Set once the canceler is the receiver's alone. */
  #doubt: { reason: unknown } | undefined;
  #cleanUp = ignore;
  readonly #lostLater = (error: RpcError): void => defer(() => this.#lost(error), undefined);

  /** Takes over `sink`. Reading starts a microtask later, once the value is on its way. */
  constructor(
    private readonly source: Source,
    private readonly sink: ByteStream,
    private readonly length: number | undefined,
    private readonly context: Context,
  ) {
    const { reasons } = context.settings;
    const server = StreamCanceler.serve({ cancel: ({ reason }) => this.cancel(reason && reasons.decode(reason)) });
    this.#breakable = new BreakableCanceler(server.$capability, () => {
      if (this.#doubt) defer((reason) => this.cancel(reason), this.#doubt.reason);
    });
    this.canceler = new Client(this.#breakable).$as(StreamCanceler);
    context.begin();
    this.done = new Promise((resolve) => {
      // A quiet source makes no write that could fail, so these two are watched.
      const stopWatchingSink = sink.$capability.onBroken(this.#lostLater);
      const stopWatchingContext = context.onEnd(() => this.#lost(context.error));
      this.#cleanUp = () => {
        stopWatchingSink();
        stopWatchingContext();
        resolve();
      };
    });
    microtask(() => void runApplication(context.env, () => this.#run()));
  }

  /** Stops, and tells the source that nothing more will be read. */
  cancel(reason: unknown): void {
    if (this.#stopped) return;
    this.#stop();
    runApplication(this.context.env, () => this.source.cancel(reason)).catch(ignore);
  }

  /**
   * The call that sent the stream was canceled, perhaps before a method had it. Then its writes would wait for ever
   * for their value. Whoever has the stream holds its canceler, so this stops once nobody does.
   */
  cancelUnlessTaken(reason: unknown): void {
    if (this.#stopped || this.#doubt) return;
    this.#doubt = { reason };
    this.#breakable.release();
  }

  /** For the failure of the call that sent the stream. workerd can only say that the stream was cut short. */
  explain(error: Error): Error {
    if (this.fault instanceof NotBytesError) return this.fault;
    if (this.fault !== undefined && error?.message === PREMATURE_END) error.cause ??= this.fault;
    return error;
  }

  async #run(): Promise<void> {
    const { source, sink, length } = this;
    let sent = 0;
    try {
      while (!this.#stopped) {
        const { done, value } = await source.read();
        if (this.#stopped) return;
        const bytes = done ? undefined : toBytes(value);
        sent += bytes?.length ?? 0;
        if (length !== undefined && (done ? sent < length : sent > length)) throw wrongLength(length, sent);
        if (!bytes) break;
        if (bytes.length > 0) await writeBytes(sink, bytes, this.context);
        if (!sink.$flow) continue;
        // A write resolves before it has landed, and the source may fall quiet after one that fails.
        if (sink.$flow.error) throw sink.$flow.error;
        sink.$flow.onError = this.#lostLater;
      }
      if (!this.#stopped) await endBytes(sink);
      this.#stop();
    } catch (thrown) {
      if (thrown instanceof RpcError) this.#lost(thrown);
      else this.#fail(thrown);
    }
  }

  #lost(error: RpcError | undefined): void {
    const { reasons } = this.context.settings;
    this.cancel(error ? reasons.fromException(error) : new Error("The RPC session ended before this stream was read."));
  }

  #fail(thrown: unknown): void {
    if (this.#stopped) return;
    this.fault = thrown;
    const { steps, reasons } = this.context.settings;
    const cause = steps.errorToSend(thrown);
    this.#breakable.reject(
      reasons.toException(thrown instanceof NotBytesError ? cause : new Error(PREMATURE_END, { cause }), true),
    );
    this.cancel(thrown);
  }

  #stop(): void {
    if (this.#stopped) return;
    this.#stopped = true;
    this.#cleanUp();
    this.sink[dispose]();
    if (!this.#doubt) this.#breakable.release();
    this.context.finish();
  }
}
