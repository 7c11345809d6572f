import type { Socket } from "node:net";
import type { Client } from "../capnp/capability/client.js";
import { type ConnectionLimits, DEFAULT_PLAIN_LIMITS } from "../options/connection-limits.js";
import { limitsFrom } from "../options/limits.js";
import { resolveLimits } from "../options/wire-limits.js";
import { SocketTransport } from "./net/socket-transport.js";

/** The limits of a plain Cap'n Proto connection over a socket. */
export interface SocketLimits extends ConnectionLimits {
  /** How long a new connection may take to open. */
  readonly handshakeTimeoutMs: number;
  /** Sockets that one server has open. */
  readonly maxConnections: number;
}

/** How long a socket is idle before the system asks whether the peer's machine is still there. */
const KEEP_ALIVE_MS = 60_000;

export function socketLimits(given: Partial<SocketLimits> | undefined): SocketLimits {
  if (given !== undefined && (typeof given !== "object" || given === null)) {
    throw new TypeError("limits must be an object, such as { maxFrameBytes: 1 << 20 }.");
  }
  const { handshakeTimeoutMs, maxConnections } = limitsFrom(undefined, undefined);
  return resolveLimits({ ...DEFAULT_PLAIN_LIMITS, handshakeTimeoutMs, maxConnections }, given);
}

/** Frames from the first byte on. There are no pings by default, so the system watches for a peer that is gone. */
export function bareTransport(socket: Socket, describeError?: (error: Error) => Error): SocketTransport {
  socket.setNoDelay(true).setKeepAlive(true, KEEP_ALIVE_MS);
  return new SocketTransport(socket, describeError).read(new Uint8Array(0), false);
}

export function checkBootstrap(bootstrap: unknown): void {
  if ((bootstrap as Partial<Client> | undefined)?.$capability) return;
  throw new TypeError("bootstrap must be a client. To offer a server, wrap it with its interface's serve().");
}
