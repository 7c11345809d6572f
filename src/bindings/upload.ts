import { ignore } from "../capnp/capability/capability.js";
import { typeName } from "../clone/built-ins.js";
import { copyOfChunk } from "../features/streams/chunks.js";
import { knownLengths } from "../features/streams/lengths.js";
import type { Channel } from "./api.js";
import { withKey } from "./arguments.js";
import type { Step } from "./protocol.js";

/** More than this goes as a stream, since a call's arguments are limited in size and are held whole at both ends. */
const MAX_INLINE = 1 << 20;
/** How much of a body is read to learn its length. */
const MAX_MEASURED = 64 << 20;

export function isBlob(value: unknown): value is Blob {
  return /^(Blob|File)$/.test(typeName(value));
}

export function lengthOf(stream: unknown): number | undefined {
  return knownLengths.get(stream as object)?.unreadLength;
}

/** Runs a method that takes a name, the bytes and options: `put` of KV and R2, or `uploadPart`. */
export async function store<Result>(channel: Channel, route: Step[], method: string, args: unknown[]): Promise<Result> {
  const sent = withKey(args, 1);
  const stepsWith = (value: unknown): Step[] => [
    ...route,
    [method, sent.map((arg, index) => (index === 1 ? value : arg))],
  ];
  const upload = toUpload(args[1]);
  // A small body is read here, and so travels in its call. As a stream it would arrive after the next call's value.
  const isRead = typeName(upload) === "ReadableStream" && (lengthOf(upload) ?? 0) <= MAX_INLINE;
  if (!isRead) return await channel.run(...stepsWith(upload));
  return await channel.runWhenRead(readWhole(upload as ReadableStream).then(stepsWith));
}

/** A value to store, as it travels. Bytes are copied, since the call may have to wait. */
function toUpload(value: unknown): unknown {
  if (isBlob(value)) {
    const stream = value.stream();
    knownLengths.set(stream, { unreadLength: value.size });
    return stream;
  }
  const isBytes = typeName(value) === "ArrayBuffer" || ArrayBuffer.isView(value);
  const size = typeof value === "string" ? value.length : isBytes ? (value as ArrayBuffer).byteLength : 0;
  if (size > MAX_INLINE) return toUpload(new Blob([value as BlobPart]));
  return isBytes ? copyOfChunk(value) : value;
}

/** A view travels with its whole buffer, of which it may be a small part. Anything else is given as it is. */
export function ownBytes(value: unknown): unknown {
  if (!ArrayBuffer.isView(value) || value.byteLength === value.buffer.byteLength) return value;
  return new Uint8Array(value.buffer, value.byteOffset, value.byteLength).slice();
}

/** A Worker knows the length of a request's body. In Node that is a stream like any other, so each is read to learn it. */
async function readWhole(body: ReadableStream): Promise<unknown> {
  const reader = body.getReader();
  const chunks: Uint8Array<ArrayBuffer>[] = [];
  try {
    for (let size = 0; size <= MAX_MEASURED; ) {
      const { done, value } = await reader.read();
      if (done) {
        const whole = new Blob(chunks);
        return size > MAX_INLINE ? toUpload(whole) : await whole.arrayBuffer();
      }
      if (!ArrayBuffer.isView(value) && typeName(value) !== "ArrayBuffer") {
        throw new TypeError("This ReadableStream did not return bytes.");
      }
      chunks.push(copyOfChunk(value) as Uint8Array<ArrayBuffer>);
      size += value.byteLength;
    }
    throw new TypeError(
      `The length of a stream must be known, and this one is over the ${MAX_MEASURED >> 20} MiB that are read to learn it. ` +
        "Pipe it through a FixedLengthStream, or pass a Blob.",
    );
  } catch (thrown) {
    reader.cancel(thrown).catch(ignore);
    throw thrown;
  }
}
