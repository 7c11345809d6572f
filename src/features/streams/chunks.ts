import { FULL_CHUNK } from "../../capnp/wire/spares.js";
import type { ByteStream } from "../../generated/byte-stream.js";
import { utf8Encoder } from "../../platform/text.js";

/** workerd's size. Larger writes would hold up the calls that share the connection. */
const MAX_WRITE = FULL_CHUNK;

/** A chunk of the wrong type: the sender's mistake, which the receiver is told as it is. */
export class NotBytesError extends TypeError {
  constructor(chunk: unknown) {
    const type = chunk === null ? "null" : typeof chunk;
    super(`Streams carry only bytes over RPC, but a chunk is of type ${type}. Encode each chunk as a Uint8Array.`);
  }
}

export function toBytes(chunk: unknown): Uint8Array {
  if (chunk instanceof Uint8Array) return chunk;
  if (ArrayBuffer.isView(chunk)) return new Uint8Array(chunk.buffer, chunk.byteOffset, chunk.byteLength);
  if (typeof chunk === "string") return utf8Encoder.encode(chunk);
  if (Object.prototype.toString.call(chunk) === "[object ArrayBuffer]") return new Uint8Array(chunk as ArrayBuffer);
  throw new NotBytesError(chunk);
}

/** For a chunk that is still needed once its owner may have changed it. */
export function copyOfChunk(chunk: unknown): Uint8Array<ArrayBuffer> {
  return new Uint8Array(toBytes(chunk));
}

/** Resolves when there is room for more. */
export function writeBytes(sink: ByteStream, bytes: Uint8Array): Promise<void> {
  return bytes.length <= MAX_WRITE ? sink.write({ bytes }) : writeInParts(sink, bytes);
}

async function writeInParts(sink: ByteStream, bytes: Uint8Array): Promise<void> {
  for (let at = 0; at < bytes.length; at += MAX_WRITE) await sink.write({ bytes: bytes.subarray(at, at + MAX_WRITE) });
}

/** Ends the stream, and fails if any write did. */
export async function endBytes(sink: ByteStream): Promise<void> {
  await sink.end();
  if (sink.$flow?.error) throw sink.$flow.error;
}
