import { concat, gather, type Invocation, readAll, streamOf, withResolver } from "./support.js";

/** What building a message may use. */
export interface Supplies {
  label: string;
  /** Resolves at the program's `unblock` step for this label. */
  unblocked(): Promise<void>;
  target(): object;
  callback(): object;
  iterable(chunks: Uint8Array[]): object;
}

/** A message that is ready to send. */
export interface Prepared extends Invocation {
  /** Turns the result into what is compared with `expected`. */
  finish?(result: unknown): unknown;
}

/** How to build one kind of message, and what must become of it. */
export interface KindOfMessage {
  /** The call as a report shows it, with `$` for the label. */
  code: string;
  prepare(supplies: Supplies): Prepared;
  /** The sizes of the chunks whose bytes must come back. */
  chunks?: readonly number[];
  /** It must reject: having been logged, or without reaching a method. */
  rejects?: "logged" | "unlogged";
}

const SHORT = [3, 1, 2];
// Around the 64 KiB at which workerd cuts a write.
const MIXED = [1, 70_000, 2, 65_536, 1, 1, 200_000, 3];
const MANY = Array.from({ length: 100 }, (_, index) => 1 + (index % 7));
// More than the windows of both ends together.
const FLOOD = Array.from({ length: 32 }, () => 128 << 10);

/** Chunk n is filled with the byte n, so that any two are told apart. */
export function chunksOf(sizes: readonly number[]): Uint8Array[] {
  return sizes.map((size, index) => new Uint8Array(size).fill(index));
}

/** Bytes as runs, such as `0×3 1×1`. */
export function summarize(bytes: Uint8Array): string {
  const runs: string[] = [];
  for (let start = 0, end = 0; start < bytes.length; start = end) {
    while (end < bytes.length && bytes[end] === bytes[start]) end++;
    runs.push(`${bytes[start]}×${end - start}`);
  }
  return runs.join(" ");
}

const record = (code: string, extras: (supplies: Supplies) => unknown[]): KindOfMessage => ({
  code: `record($${code && `, ${code}`})`,
  prepare: (supplies) => ({ name: "record", args: [supplies.label, ...extras(supplies)] }),
});

const read = (
  code: string,
  chunks: readonly number[],
  extras: (chunks: Uint8Array[], supplies: Supplies) => unknown[] = (made) => [streamOf(made)],
): KindOfMessage => ({
  code: `read($, ${code})`,
  chunks,
  prepare: (supplies) => ({ name: "read", args: [supplies.label, ...extras(chunksOf(chunks), supplies)] }),
});

const write = (code: string, chunks: readonly number[], blocked = false): KindOfMessage => ({
  code: `write($, ${code})`,
  chunks,
  prepare({ label, unblocked }) {
    const written: Uint8Array[] = [];
    const before = blocked ? unblocked() : undefined;
    const closed = withResolver();
    const stream = new WritableStream<Uint8Array>({
      async write(chunk) {
        await before;
        written.push(new Uint8Array(chunk));
      },
      close: closed.resolve,
    });
    const finish = () => closed.promise.then(() => concat(written));
    return { name: "write", args: [label, stream, chunksOf(chunks)], finish };
  },
});

const download = (code: string, chunks: readonly number[], blocked = false): KindOfMessage => ({
  code: `download($, ${code})`,
  chunks,
  prepare: ({ label, unblocked }) => ({
    name: "download",
    args: [label, chunksOf(chunks)],
    async finish(stream) {
      if (blocked) await unblocked();
      return readAll(stream as ReadableStream);
    },
  }),
});

const generate = (code: string, chunks: readonly number[], count = chunks.length + 1): KindOfMessage => ({
  code: `generate($, ${code})`,
  chunks: chunks.slice(0, count),
  prepare: ({ label }) => ({
    name: "generate",
    args: [label, chunksOf(chunks)],
    finish: (iterable) => gather(iterable as AsyncIterable<Uint8Array>, count),
  }),
});

const signal = () => new AbortController().signal;
const upload = (body: ReadableStream) => ({ method: "POST", body, duplex: "half" });

/** Every kind of message that a program can send, but for a hand-over. */
export const KINDS = {
  plain: record("", () => []),
  large: record("bytes(256 KiB)", () => [new Uint8Array(256 << 10)]),
  huge: record("bytes(4 MiB)", () => [new Uint8Array(4 << 20)]),
  wide: record("5000 objects", () => [Array.from({ length: 5000 }, (_, index) => ({ index }))]),
  target: record("target", ({ target }) => [target()]),
  function: record("function", ({ callback }) => [callback()]),
  signal: record("signal", () => [signal()]),
  nestedSignal: record("{ options: [signal] }", () => [{ options: [signal()] }]),
  abortedSignal: record("aborted signal", () => [AbortSignal.abort("early")]),
  several: record("target, signal, function, signal", (made) => [made.target(), signal(), made.callback(), signal()]),
  headers: record("headers", () => [new Headers({ accept: "text/plain" })]),
  blob: record("blob", () => [new Blob(["content"])]),

  stream: read("stream", SHORT),
  emptyStream: read("empty stream", []),
  mixedStream: read("stream of large and small chunks", MIXED),
  longStream: read("stream of 100 chunks", MANY),
  request: read("request", SHORT, (chunks) => [new Request("http://fixture.test/", upload(streamOf(chunks)))]),
  response: read("response", SHORT, (chunks) => [new Response(streamOf(chunks))]),
  silentStream: read("silent stream", SHORT, (chunks, { unblocked }) => [streamOf(chunks, unblocked())]),
  unreadStream: read('stream of 4 MiB, "go"', FLOOD, (chunks) => [streamOf(chunks), "go"]),

  writable: write("writable", SHORT),
  mixedWritable: write("writable, large and small chunks", MIXED),
  longWritable: write("writable, 100 chunks", MANY),
  stalledWritable: write("stalled writable, 4 MiB", FLOOD, true),

  download: download("chunks", SHORT),
  mixedDownload: download("large and small chunks", MIXED),
  longDownload: download("100 chunks", MANY),
  unreadDownload: download("4 MiB, left unread", FLOOD, true),

  iterable: {
    code: "gather($, generator)",
    chunks: SHORT,
    prepare: ({ label, iterable }) => ({ name: "gather", args: [label, iterable(chunksOf(SHORT))] }),
  },
  generator: generate("chunks", SHORT),
  leftGenerator: generate("12 chunks, of which 5 are taken", MANY.slice(0, 12), 5),

  watch: {
    code: "watch($, signal)",
    prepare({ label, unblocked }) {
      const controller = new AbortController();
      void unblocked().then(() => controller.abort("stop"));
      return { name: "watch", args: [label, controller.signal] };
    },
  },
  getter: { code: "tick /* $ */", prepare: () => ({ name: "tick" }) },
  fail: { code: "fail($)", rejects: "logged", prepare: ({ label }) => ({ name: "fail", args: [label] }) },
  missing: { code: "missing($)", rejects: "unlogged", prepare: ({ label }) => ({ name: "missing", args: [label] }) },
  unserializable: { ...record("Symbol()", () => [Symbol()]), rejects: "unlogged" },
} satisfies Record<string, KindOfMessage>;

/** The name of one of them. */
export type Kind = keyof typeof KINDS;
