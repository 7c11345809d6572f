import { ignore } from "../../capnp/capability/capability.js";
import { RpcError } from "../../capnp/capability/error.js";
import type { ByteStream } from "../../generated/byte-stream.js";
import type { Activity } from "../../jsrpc/activity.js";
import { Context, Scope } from "../../jsrpc/context.js";
import type { Settings } from "../../jsrpc/feature.js";
import { runApplication } from "../../platform/env.js";
import { NotBytesError } from "../streams/chunks.js";
import type { Source } from "../streams/endpoints.js";
import { Pipe } from "../streams/receive-readable.js";
import { Pump } from "../streams/send-readable.js";

/** Carries a reason of this process to the bodies, which get it as it is. */
class Aborted extends RpcError {
  constructor(override readonly cause: unknown) {
    super("disconnected", "The HTTP exchange was aborted.");
  }
}

/** An abort that the peer or the network caused. */
class Lost extends Aborted {}

/** One request and its response, or one tunnel, at one end. It keeps a closing server waiting until it ends. */
export class HttpExchange extends Context {
  constructor(settings: Settings, activity: Activity, env: unknown) {
    const { reasons } = settings;
    const fromException = (error: RpcError): Error =>
      error instanceof Aborted ? (error.cause as Error) : reasons.fromException(error);
    super({ ...settings, reasons: { ...reasons, fromException } }, new Scope(activity), env);
    activity.begin();
    this.onEnd(() => activity.end());
  }

  abort(reason: unknown): void {
    this.end(new Aborted(reason));
  }

  /** Like `abort`, where the cause is not of this end's making. */
  lose(reason: unknown): void {
    this.end(new Lost(reason));
  }

  /** For a callee whose caller has gone. */
  hangUp(): void {
    this.lose(new DOMException("The caller aborted the request.", "AbortError"));
  }

  /** The reason given to `abort`, if that is what ended it. */
  get fault(): unknown {
    return this.error instanceof Aborted && !(this.error instanceof Lost) ? this.error.cause : undefined;
  }

  /** Cancels a body that will not be sent. */
  discard(body: Source | undefined, reason?: unknown): void {
    if (body) runApplication(this.env, () => body.cancel(reason)).catch(ignore);
  }

  /** Tells `listener` why the exchange was cut off, if it is. */
  onAbort(listener: (reason: unknown) => void): void {
    const check = (): void => void (this.error && listener(this.settings.reasons.fromException(this.error)));
    if (this.ended) check();
    else this.onEnd(check);
  }

  /** Takes over `sink`. A body that fails aborts the exchange. Resolves when nothing more will be sent. */
  async send(body: Source, sink: ByteStream, length: number | undefined): Promise<void> {
    const source: Source = {
      read: () =>
        body.read().catch((thrown) => {
          this.abort(thrown);
          throw thrown;
        }),
      cancel: (reason) => body.cancel(reason),
    };
    const pump = new Pump(source, sink, length, this);
    this.onAbort((reason) => pump.cancel(reason));
    await pump.done;
    if (pump.fault instanceof NotBytesError) this.abort(pump.fault);
  }
}

/** An arriving body. Canceling a response ends its exchange, and the end of an exchange cuts off its request. */
export class BodyPipe extends Pipe {
  #cutOff = false;
  #resume: (() => void) | undefined = undefined;

  constructor(
    private readonly role: "request" | "response",
    length: number | undefined,
    private readonly exchange: HttpExchange,
  ) {
    super(length, undefined, exchange, undefined);
    exchange.onEnd(() => {
      // The last writes of a response may still be waiting for room when its sender is done.
      if (role === "response" && !exchange.error) return;
      this.#cutOff = true;
      this.dropped();
      this.#resume?.();
    });
  }

  override write(bytes: Uint8Array): Promise<void> | undefined {
    if (this.#cutOff) throw new RpcError("failed", "The HTTP exchange is over.");
    const room = super.write(bytes);
    return (
      room &&
      new Promise((resolve) => {
        this.#resume = resolve;
        void room.then(resolve);
      })
    );
  }

  override cancel(reason: unknown): void {
    super.cancel(reason);
    if (this.role === "response") this.exchange.abort(reason);
  }
}
