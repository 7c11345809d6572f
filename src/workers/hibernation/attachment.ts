import type { Options } from "../../options/options.js";
import type { WebSocketLike } from "../../transport/web-socket.js";

// What a socket keeps while its object sleeps. A deployment wakes old sockets into new code, so this is a stored
// format: any change to it needs a new VERSION. docs/hibernation.md describes it.

const VERSION = 1;
export const TAG = "capnp-jsrpc";

/** What we use of a hibernating WebSocket. */
export interface Socket extends Omit<WebSocketLike, "close"> {
  close(code?: number, reason?: string): void;
  serializeAttachment(value: unknown): void;
  deserializeAttachment(): unknown;
}

/** What `accept` decided. */
export interface Terms {
  readonly props?: unknown;
  readonly expiresAt?: number | undefined;
  /** Those options of `accept` that are plain data. */
  readonly options?: Options | undefined;
}

/** A session is named by the id of its answer. `count` is how often the entry has been named on the wire. */
export interface Tables {
  readonly bootstrap?: readonly [exportId: number, count: number] | undefined;
  readonly kept: readonly (readonly [importId: number, count: number, session: number, topic: string, data: unknown])[];
  readonly targets: readonly (readonly [exportId: number, count: number, session: number, params: unknown])[];
}

export type Saved = Terms & Tables;

/** Throws if it does not fit. */
export function save(socket: Socket, saved: Saved): void {
  socket.serializeAttachment({ version: VERSION, ...saved });
}

/** From now on the socket cannot be woken. */
export function invalidate(socket: Socket): void {
  socket.serializeAttachment(null);
}

/** Undefined if the connection was not at rest, or another version has saved it. */
export function load(socket: Socket): Saved | undefined {
  const attachment = socket.deserializeAttachment() as (Saved & { version?: unknown }) | null;
  return attachment?.version === VERSION ? attachment : undefined;
}
