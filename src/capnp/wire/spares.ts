/**
 * The buffers of a fast stream, used again and again. With fresh ones, the collector and page faults take more time
 * than all the rest. A buffer that is not given back is simply collected.
 */

/** The size of a full read from a socket, and of a full write to a stream. */
export const FULL_CHUNK = 64 << 10;
/** Such a write in its frame. */
const FULL_FRAME = FULL_CHUNK + 1024;
/** Of each kind, for the whole process. */
const MAX_SPARES = 32;

const frames: Uint8Array[] = [];
const chunks: Uint8Array<ArrayBuffer>[] = [];
const lent = new WeakSet<ArrayBufferLike>();

/** `length` zeros, for one frame alone. */
export function frameBuffer(length: number): Uint8Array {
  if (length <= FULL_FRAME / 2 || length > FULL_FRAME) return new Uint8Array(length);
  const bytes = frames.pop()?.fill(0) ?? new Uint8Array(FULL_FRAME);
  lent.add(bytes.buffer);
  return bytes.subarray(0, length);
}

/** Whether `recycleFrame` would take the buffer of this part of a frame. */
export function isRecyclable(part: Uint8Array): boolean {
  return part.length > FULL_CHUNK / 4 && lent.has(part.buffer);
}

/** For the last user of a frame: nothing may read any of it afterwards. Only what `frameBuffer` lent is taken. */
export function recycleFrame(part: Uint8Array): void {
  if (!isRecyclable(part)) return;
  lent.delete(part.buffer);
  if (frames.length < MAX_SPARES) frames.push(new Uint8Array(part.buffer));
}

/** For the only owner of a chunk that was read from a socket. It can take another read. */
export function recycleChunk(chunk: Uint8Array): void {
  if (chunk.length !== FULL_CHUNK || chunk.buffer.byteLength !== FULL_CHUNK || chunks.length >= MAX_SPARES) return;
  chunks.push(chunk as Uint8Array<ArrayBuffer>);
}

/** A buffer of `FULL_CHUNK` bytes of any content, if one is spare. */
export function spareChunk(): Uint8Array | undefined {
  return chunks.pop();
}

/** Moves `part` to a buffer of its own, and recycles its frame. */
export function takeFromFrame(part: Uint8Array): Uint8Array<ArrayBuffer> {
  // Unlike `slice`, this does not zero the buffer first.
  const bytes = new Uint8Array(part);
  recycleFrame(part);
  return bytes;
}
