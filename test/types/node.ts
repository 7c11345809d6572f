// Compiled, never run: Node's own types are sent as they are, and arrive as the web's.
import type { ChildProcessWithoutNullStreams } from "node:child_process";
import { createReadStream, createWriteStream, type ReadStream } from "node:fs";
import type { ServerResponse } from "node:http";
import type { Service } from "../../src/jsrpc/stubs/types.js";

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
type Holds<T extends true> = T;

interface Api {
  upload(body: ReadableStream<Uint8Array>, options?: { log: WritableStream; parts: ReadableStream[] }): void;
  download(into: WritableStream<Uint8Array>): void;
  store(bytes: Uint8Array, more: Buffer): void;
  read(): Promise<Buffer>;
  files(): { file: ReadStream; stdin: ChildProcessWithoutNullStreams["stdin"] };
  rows(): { bytes: Buffer; floats: Float64Array }[];
}

type Files = Awaited<ReturnType<Service<Api>["files"]>>;
type Row = Awaited<ReturnType<Service<Api>["rows"]>>[number];

export type checks = [
  Holds<Same<Files["file"], ReadableStream<Uint8Array>>>,
  Holds<Same<Files["stdin"], WritableStream<Uint8Array>>>,
  Holds<Same<Row["bytes"], Uint8Array>>,
  Holds<Same<Row["floats"], Float64Array>>,
];

export async function calls(api: Service<Api>, response: ServerResponse): Promise<void> {
  await api.upload(createReadStream("a"), { log: process.stdout, parts: [createReadStream("b")] });
  await api.download(createWriteStream("a"));
  await api.download(response);
  await api.store(Buffer.of(1), Buffer.of(2));
  // @ts-expect-error: it cannot be read.
  await api.upload(createWriteStream("a"));
  // @ts-expect-error: it arrives as a Uint8Array.
  (await api.read()).readInt8(0);
  // @ts-expect-error: a path stops at a stream.
  api.files().file.close;
}
