import { streamed } from "../../capnp/capability/flow-control.js";
import { ServerCapability } from "../../capnp/capability/server.js";
import { ByteStream } from "../../generated/byte-stream.js";
import type { Context } from "../../jsrpc/context.js";
import { utf8Encoder } from "../../platform/text.js";
import { MIN_PIECE, pacerOf } from "../pacing/pacer.js";

/** workerd's size. Larger writes would hold up the calls that share the connection. */
const MAX_WRITE = 64 << 10;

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
export async function writeBytes(sink: ByteStream, bytes: Uint8Array, context: Context): Promise<void> {
  // A sink of this process leads to a socket of its own.
  const pacer = sink.$capability instanceof ServerCapability ? undefined : pacerOf(context);
  for (let at = 0; at < bytes.length; ) {
    // Hundreds of streams may start at once, and each sends one piece before it knows whether anybody reads it.
    const most = Math.min(MAX_WRITE, pacer?.piece ?? Infinity, pacer && !sink.$flow ? MIN_PIECE : Infinity);
    const left = bytes.length - at;
    const part = bytes.subarray(at, at + (most < MAX_WRITE ? Math.ceil(left / Math.ceil(left / most)) : most));
    at += part.length;
    const write = (): Promise<void> => streamed(sink, ByteStream.methods.write, { bytes: part }, pacer?.unread);
    await (pacer ? pacer.send(part.length, write) : write());
  }
}

/** Ends the stream, and fails if any write did. */
export async function endBytes(sink: ByteStream): Promise<void> {
  await sink.end();
  if (sink.$flow?.error) throw sink.$flow.error;
}
