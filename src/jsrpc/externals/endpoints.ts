import { ignore } from "../../capnp/capability/capability.js";
import { ReadableStream, WritableStream } from "../../platform/web-streams.js";

/** The application's end of a stream being sent: a web stream's reader, or the same over one of Node's. */
export type Source = Pick<ReadableStreamDefaultReader<unknown>, "read" | "cancel">;
export type Destination = Pick<WritableStreamDefaultWriter<Uint8Array>, "write" | "close" | "abort">;

// Node's streams are known by their shape, since neither this code nor its declarations may import them.
interface NodeStream {
  on(event: "error" | "close", listener: () => void): unknown;
  destroy(error?: Error): unknown;
}
interface Readable extends NodeStream, AsyncIterable<unknown> {}
interface Writable extends NodeStream {
  readonly destroyed: boolean;
  readonly errored: Error | null;
  write(bytes: unknown, done: (error?: Error | null) => void): unknown;
  end(done: (error?: Error | null) => void): unknown;
}

export type AnyReadable = ReadableStream | Readable;
export type AnyWritable = WritableStream | Writable;

export function isReadable(value: object): value is AnyReadable {
  if (value instanceof ReadableStream) return true;
  if (!("_readableState" in value && "pipe" in value)) return false;
  // A duplex counts, unless it is only for writing: Node makes `process.stdout` and a child's `stdin` of sockets.
  const isScreen = "cursorTo" in value;
  // The public `readable` is also false for a stream that has ended or failed.
  return !isScreen && (value._readableState as { readable?: boolean } | undefined)?.readable !== false;
}

export function isWritable(value: object): value is AnyWritable {
  return value instanceof WritableStream || ("write" in value && "end" in value && "writableEnded" in value);
}

/** Node's streams have no lock of their own. */
const taken = new WeakSet<object>();

export function isLocked(stream: AnyReadable | AnyWritable): boolean {
  return (stream as ReadableStream).locked === true || taken.has(stream);
}

function take(stream: NodeStream): (reason: unknown) => Promise<void> {
  taken.add(stream);
  // Errors reach us through reads and writes. Without a listener they would also end the process.
  stream.on("error", ignore);
  return async (reason) => void stream.destroy(reason instanceof Error ? reason : undefined);
}

/** Locks the stream. */
export function sourceOf(stream: AnyReadable): Source {
  if (stream instanceof ReadableStream) return stream.getReader();
  const cancel = take(stream);
  const chunks = stream[Symbol.asyncIterator]();
  return { read: () => chunks.next() as ReturnType<Source["read"]>, cancel };
}

/** Locks the stream. */
export function destinationOf(stream: AnyWritable): Destination {
  if (stream instanceof WritableStream) return stream.getWriter();
  // A destroyed stream may never call back. One write, or the end, is under way at a time.
  let done: (error?: Error | null) => void = ignore;
  const cut = (): void => done(new Error("The stream was destroyed before all was written to it."));
  stream.on("close", cut);
  const finish = (start: (callback: typeof done) => void): Promise<void> =>
    new Promise((resolve, reject) => {
      done = (error) => (error ? reject(stream.errored ?? error) : resolve());
      if (stream.destroyed) cut();
      else start(done);
    });
  return {
    write: (bytes) => finish((done) => stream.write(bytes, done)),
    close: () => finish((done) => stream.end(done)),
    abort: take(stream),
  };
}
