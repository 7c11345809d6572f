import { ignore } from "../capnp/capability/capability.js";
import { typeName } from "../clone/built-ins.js";
import { knownLengths } from "../jsrpc/externals/lengths.js";

/** More than this goes as a stream, since a call's arguments are limited in size and are held whole at both ends. */
const MAX_INLINE = 1 << 20;
/** How much of a body is read to learn its length. */
const MAX_MEASURED = 64 << 20;

/** A value to store or a body to send, as it travels; and its length, if it is a stream and that is known. */
export type Upload = readonly [value: unknown, length: number | undefined];

export function uploadOf(value: unknown): Upload {
  const type = typeName(value);
  if (type === "Blob" || type === "File") return [(value as Blob).stream(), (value as Blob).size];
  if (type === "ReadableStream") return [value, knownLengths.get(value as object)?.unreadLength];
  const isBytes = type === "ArrayBuffer" || ArrayBuffer.isView(value);
  const size = typeof value === "string" ? value.length : isBytes ? (value as ArrayBuffer).byteLength : 0;
  return size > MAX_INLINE ? uploadOf(new Blob([value as BlobPart])) : [value, undefined];
}

/**
 * Whether a Worker would know the length of this stream, though Node does not. The bodies of requests, responses and
 * Blobs are byte streams, which those that an application makes seldom are.
 */
export function isUnmeasuredBody([value, length]: Upload): boolean {
  if (length !== undefined || typeName(value) !== "ReadableStream") return false;
  try {
    (value as ReadableStream).getReader({ mode: "byob" }).releaseLock();
    return true;
  } catch {
    return false;
  }
}

/** Reads a body, so that its length is known. */
export async function measured([body]: Upload): Promise<Upload> {
  const reader = (body as ReadableStream<Uint8Array<ArrayBuffer>>).getReader();
  const chunks: Uint8Array<ArrayBuffer>[] = [];
  for (let size = 0; size <= MAX_MEASURED; ) {
    const { done, value } = await reader.read();
    if (done) return uploadOf(new Blob(chunks));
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
