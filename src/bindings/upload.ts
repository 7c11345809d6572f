import { ignore } from "../capnp/capability/capability.js";
import { typeName } from "../clone/built-ins.js";
import { knownLengths } from "../features/streams/lengths.js";

/** More than this goes as a stream, since a call's arguments are limited in size and are held whole at both ends. */
const MAX_INLINE = 1 << 20;
/** How much of a body is read to learn its length. */
const MAX_MEASURED = 64 << 20;

export function isBlob(value: unknown): value is Blob {
  return /^(Blob|File)$/.test(typeName(value));
}

/** A value to store, as it travels. */
export function toUpload(value: unknown): unknown {
  if (isBlob(value)) {
    const stream = value.stream();
    knownLengths.set(stream, { unreadLength: value.size });
    return stream;
  }
  const isBytes = typeName(value) === "ArrayBuffer" || ArrayBuffer.isView(value);
  const size = typeof value === "string" ? value.length : isBytes ? (value as ArrayBuffer).byteLength : 0;
  return size > MAX_INLINE ? toUpload(new Blob([value as BlobPart])) : ownBytes(value);
}

/** A view travels with its whole buffer, of which it may be a small part. Anything else is given as it is. */
export function ownBytes(value: unknown): unknown {
  if (!ArrayBuffer.isView(value) || value.byteLength === value.buffer.byteLength) return value;
  return new Uint8Array(value.buffer, value.byteOffset, value.byteLength).slice();
}

/**
 * Whether a Worker would know the length of this stream, though Node does not. The bodies of requests, responses and
 * Blobs are byte streams, which those that an application makes seldom are.
 */
export function isUnmeasuredBody(value: unknown): value is ReadableStream<Uint8Array<ArrayBuffer>> {
  if (typeName(value) !== "ReadableStream" || knownLengths.get(value as object)?.unreadLength !== undefined)
    return false;
  try {
    (value as ReadableStream).getReader({ mode: "byob" }).releaseLock();
    return true;
  } catch {
    return false;
  }
}

/** Reads a body, so that its length is known. */
export async function measured(body: ReadableStream<Uint8Array<ArrayBuffer>>): Promise<Blob> {
  const reader = body.getReader();
  const chunks: Uint8Array<ArrayBuffer>[] = [];
  for (let size = 0; size <= MAX_MEASURED; ) {
    const { done, value } = await reader.read();
    if (done) return new Blob(chunks);
    chunks.push(value);
    size += value.length;
  }
  const error = new TypeError(
    `R2 needs the length of a stream, and this one is over the ${MAX_MEASURED >> 20} MiB that are read to learn it. ` +
      "Pipe it through a FixedLengthStream, or pass a Blob.",
  );
  reader.cancel(error).catch(ignore);
  throw error;
}
