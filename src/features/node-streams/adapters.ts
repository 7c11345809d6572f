import { ignore } from "../../capnp/capability/capability.js";
import type { Destination, SendableReadable, SendableWritable, Source } from "../streams/endpoints.js";

// Node's streams are known by their shape, since neither this code nor its declarations may import them.
interface NodeStream {
  on(event: "error" | "close", listener: () => void): unknown;
  destroy(error?: Error): unknown;
}
export interface Readable extends NodeStream, AsyncIterable<unknown> {}
export interface Writable extends NodeStream {
  readonly destroyed: boolean;
  readonly errored: Error | null;
  write(bytes: unknown, done: (error?: Error | null) => void): unknown;
  end(done: (error?: Error | null) => void): unknown;
}

export function isNodeReadable(value: object): value is Readable {
  if (!("_readableState" in value && "pipe" in value)) return false;
  // A duplex counts, unless it is only for writing: Node makes `process.stdout` and a child's `stdin` of sockets.
  const isScreen = "cursorTo" in value;
  // The public `readable` is also false for a stream that has ended or failed.
  return !isScreen && (value._readableState as { readable?: boolean } | undefined)?.readable !== false;
}

export function isNodeWritable(value: object): value is Writable {
  return "write" in value && "end" in value && "writableEnded" in value;
}

/** Node's streams have no lock of their own. */
const taken = new WeakSet<object>();

function take(stream: NodeStream): (reason: unknown) => Promise<void> {
  taken.add(stream);
  // Errors reach us through reads and writes. Without a listener they would also end the process.
  stream.on("error", ignore);
  return async (reason) => void stream.destroy(reason instanceof Error ? reason : undefined);
}

export function asReadable(stream: Readable): SendableReadable {
  return {
    get locked() {
      return taken.has(stream);
    },
    getReader() {
      const cancel = take(stream);
      const chunks = stream[Symbol.asyncIterator]();
      return { read: () => chunks.next() as ReturnType<Source["read"]>, cancel };
    },
  };
}

export function asWritable(stream: Writable): SendableWritable {
  return {
    get locked() {
      return taken.has(stream);
    },
    getWriter: () => writerOf(stream),
  };
}

function writerOf(stream: Writable): Destination {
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
