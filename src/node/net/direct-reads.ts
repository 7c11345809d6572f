import type { Socket } from "node:net";
import { majorVersion } from "../../platform/globals.js";

/** The size of a full read from a socket. */
export const FULL_CHUNK = 64 << 10;

/** Where every socket reads unless it is in full flow, so that an idle one holds no buffer. Each read is copied out. */
let shared: Uint8Array | undefined;

/** Where a socket keeps the parts of its `onread` option. */
const KEYS = ["kBuffer", "kBufferCb", "kBufferGen"];

type Handle = { useUserBuffer?(buffer: Uint8Array): void };

/**
 * From now on gives `take` each read, to keep, in place of the "data" event. Left to itself Node makes a buffer for
 * every read and passes it through a stream, which is about a tenth of the cost of a small round trip.
 *
 * This is Node's `onread` option, set late: a server's sockets cannot be given it. Where a runtime's sockets are built
 * differently, nothing changes. Nothing may be waiting in the socket's own queue.
 */
export function readDirectly(socket: Socket, pooled: boolean, take: (chunk: Uint8Array) => void): void {
  const handle = (socket as { _handle?: Handle | null })._handle;
  const symbols = Object.getOwnPropertySymbols(socket);
  const [buffer, callback, next] = KEYS.map((name) => symbols.find(({ description }) => description === name));
  const isImitation = majorVersion("deno") >= 0 || majorVersion("bun") >= 0;
  if (isImitation || !buffer || !callback || !next || !handle?.useUserBuffer || Reflect.get(socket, buffer)) return;

  shared ??= new Uint8Array(FULL_CHUNK);
  let wasFull = false;
  Object.assign(socket, {
    [buffer]: shared,
    [callback](length: number, bytes: Uint8Array) {
      wasFull = length === FULL_CHUNK;
      take(wasFull && bytes !== shared ? bytes : copyOut(bytes, length, pooled));
    },
    [next]: () => (wasFull ? Buffer.allocUnsafeSlow(FULL_CHUNK) : shared),
  });
  handle.useUserBuffer(shared);
}

function copyOut(bytes: Uint8Array, length: number, pooled: boolean): Uint8Array {
  const chunk = pooled ? Buffer.allocUnsafe(length) : Buffer.allocUnsafeSlow(length);
  chunk.set(bytes.subarray(0, length));
  return chunk;
}
