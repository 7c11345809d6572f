import { once } from "node:events";
import { createServer, type Server } from "node:http";
import { createServer as createTlsServer } from "node:https";
import { Server as NetServer } from "node:net";
import type { TlsOptions } from "node:tls";
import { MAX_TIMER_MS } from "../../platform/timers.js";
import { parseAddress } from "../net/address.js";
import { MAX_HEAD_BYTES } from "../net/dial.js";
import { checkServerTls } from "../net/pem.js";

/** Longer than clients keep an idle connection, so that it is they who close it, and no request crosses the close. */
const KEEP_ALIVE_MS = 65_000;

/** An HTTP server of our own, not yet listening. */
export function createListener(tls: TlsOptions | undefined, handshakeTimeoutMs: number): Server {
  const timeout = Math.ceil(Math.min(handshakeTimeoutMs, MAX_TIMER_MS));
  const options = {
    // workerd's CONNECT has none.
    requireHostHeader: false,
    noDelay: true,
    maxHeaderSize: MAX_HEAD_BYTES,
    headersTimeout: timeout,
    connectionsCheckingInterval: Math.min(Math.ceil(timeout / 4), 2500),
    // A body may stream for as long as it likes.
    requestTimeout: 0,
    keepAliveTimeout: KEEP_ALIVE_MS,
  };
  if (tls === undefined) return createServer(options);
  checkServerTls(tls);
  return createTlsServer({ ...options, handshakeTimeout: timeout, ...tls });
}

const REMEDIES: Record<string, string> = {
  EADDRINUSE: "the address is in use. Stop what listens there, or use port 0 for a free one.",
  EACCES: "permission was denied. Use a port above 1023, or a folder that exists and that you may write to.",
  EADDRNOTAVAIL: "this machine has no such address. Use one of its own, or *:port for all of them.",
  ENOTFOUND: "its host name was not found. Check the spelling.",
};

/** Every caller dials again at once after a restart. Past Node's default of 511, some would be reset. */
const BACKLOG = 4096;

export async function listen(server: Server, address: string | number, defaultPort: number): Promise<void> {
  const parsed = parseAddress(address, defaultPort);
  try {
    await once(server.listen({ ...parsed, backlog: BACKLOG }), "listening");
  } catch (cause) {
    const { code = "", message } = cause as NodeJS.ErrnoException;
    const isFile = code === "EADDRINUSE" && String(address).startsWith("unix:");
    const remedy = isFile ? "the address is in use. If nothing listens there, remove the file." : REMEDIES[code];
    throw Object.assign(new Error(`Could not listen on ${address}: ${remedy ?? message}`, { cause }), { code });
  }
}

/** Frees the port and leaves every connection open. */
export function stopListening(server: Server): void {
  // Node's own close() would also cut off responses that are still being written. Bun's server has no other.
  if (server instanceof NetServer) NetServer.prototype.close.call(server);
  else (server as Server).close();
}
