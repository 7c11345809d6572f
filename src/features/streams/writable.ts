import { ignore } from "../../capnp/capability/capability.js";
import { RpcError } from "../../capnp/capability/error.js";
import { defer } from "../../capnp/capability/jobs.js";
import { takeFromFrame } from "../../capnp/wire/frames.js";
import type { ByteStream } from "../../generated/byte-stream.js";
import type { Context } from "../../jsrpc/context.js";
import { type Collectable, forgetCollected, weakly, whenCollected } from "../../platform/collected.js";
import { dispose } from "../../platform/dispose.js";
import { runApplication } from "../../platform/env.js";
import { WritableStream } from "../../platform/web-streams.js";
import { serveByteStream } from "./byte-stream.js";
import { endBytes, toBytes, writeBytes } from "./chunks.js";
import type { Destination } from "./endpoints.js";

/** Lets the peer write to `destination`. The caller owns the result. */
export function sendWritable(destination: Destination, context: Context): ByteStream {
  const { settings, env } = context;
  const tell = (thrown: unknown): never => {
    throw settings.reasons.toException(thrown);
  };
  let closed = false;
  context.begin();
  return serveByteStream({
    write: (bytes) => runApplication(env, () => destination.write(takeFromFrame(bytes))).catch(tell),
    end() {
      closed = true;
      return runApplication(env, () => destination.close()).catch(tell);
    },
    dropped() {
      context.finish();
      if (closed) return;
      const reason = context.error
        ? settings.reasons.fromException(context.error)
        : new Error("WritableStream sent over RPC was disconnected before it was closed.");
      runApplication(env, () => destination.abort(reason)).catch(ignore);
    },
  });
}

/** The application's WritableStream for a ByteStream of the peer's. */
export class RemoteWritable implements Collectable {
  #used = false;
  #released = false;
  #stopWatching = ignore;

  /** Takes over `sink`. */
  constructor(
    private readonly sink: ByteStream,
    private readonly context: Context,
    private readonly origin: string,
  ) {
    context.begin();
  }

  /** Call once. */
  writable(): WritableStream {
    const stream = new WritableStream({
      start: (controller) => this.#watch(weakly(controller)),
      write: (chunk) => this.#send(() => writeBytes(this.sink, toBytes(chunk), this.context)),
      close: () => this.#send(() => endBytes(this.sink)).then(() => this.release()),
      abort: () => this.release(),
    });
    whenCollected(stream, this, this.context.settings);
    return stream;
  }

  /** Without `end`, this aborts the stream at its owner. */
  release(): void {
    if (this.#released) return;
    this.#released = true;
    this.#stopWatching();
    this.sink[dispose]();
    this.context.finish();
    forgetCollected(this);
  }

  collected(): void {
    const fault = this.#used ? "was never closed" : "was never used";
    this.context.settings.warn(new Error(`A WritableStream from ${this.origin} ${fault}. Close it or abort it.`));
    this.release();
  }

  #watch(controller: { deref(): WritableStreamDefaultController | undefined }): void {
    const fail = (error: RpcError): void => {
      controller.deref()?.error(this.context.settings.reasons.fromException(error));
      this.release();
    };
    this.#stopWatching = this.sink.$capability.onBroken((error) => defer(fail, error));
  }

  async #send(action: () => Promise<void>): Promise<void> {
    this.#used = true;
    try {
      await action();
    } catch (thrown) {
      this.release();
      throw thrown instanceof RpcError ? this.context.settings.reasons.fromException(thrown) : thrown;
    }
  }
}
