import { guardAfter } from "../platform/timers.js";
import { HIGH_WATER, LINGER_MS } from "./limits.js";
import type { Transport } from "./transport.js";

/** The part of a ReadableStream that is used, so that Node's, the DOM's and workerd's types all fit. */
interface Readable {
  getReader(): { read(): Promise<{ done: boolean; value?: unknown }>; cancel(reason?: unknown): Promise<void> };
}

interface Writable {
  getWriter(): { write(chunk: Uint8Array): Promise<void>; close(): Promise<void>; abort(): Promise<void> };
}

const ignore = (): void => {};

/** A transport over a pair of web streams of bytes. It locks both, and closes them when the connection ends. */
export function streamTransport(pair: { readable: Readable; writable: Writable }): Transport;
export function streamTransport(readable: Readable, writable: Writable): Transport;
export function streamTransport(first: object, second?: Writable): Transport {
  const { readable, writable } = (second ? { readable: first, writable: second } : Object(first)) as {
    readable?: Readable;
    writable?: Writable;
  };
  if (!readable?.getReader || !writable?.getWriter) {
    throw new TypeError(
      "streamTransport takes a ReadableStream and a WritableStream. Convert Node's streams with toWeb().",
    );
  }
  const reader = readable.getReader();
  const writer = writable.getWriter();
  let undelivered = 0;
  let failure: { error: unknown } | undefined;

  const fail = (error: unknown): void => {
    failure ??= { error };
    // This ends the pending `receive`, which reports the failure.
    reader.cancel(error).catch(ignore);
  };
  const drain = async (): Promise<void> => {
    while (!(await reader.read()).done);
  };

  return {
    send(chunk) {
      const { length } = chunk;
      undelivered += length;
      // A sink may transfer or clone the chunk's whole buffer, which holds other connections' frames.
      const written = writer.write(new Uint8Array(chunk)).then(() => {
        undelivered -= length;
      }, fail);
      return undelivered > HIGH_WATER ? written : undefined;
    },
    async receive() {
      const { done, value } = await reader.read();
      if (done && failure) throw failure.error;
      if (done || ArrayBuffer.isView(value)) return value as Uint8Array | undefined;
      throw new TypeError("The readable stream of a transport must give Uint8Array chunks.");
    },
    close() {
      // Cancelling at once could fail the peer's writes, or close a socket, before our last chunks are read.
      const cancel = guardAfter(LINGER_MS, () => {
        reader.cancel().catch(ignore);
        writer.abort().catch(ignore);
      });
      void Promise.allSettled([writer.close(), drain()]).then(cancel);
    },
  };
}
