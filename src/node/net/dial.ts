import { createConnection, isIP, type Socket } from "node:net";
import { type ConnectionOptions, connect as connectTls } from "node:tls";
import { lasting } from "../../capnp/capability/error.js";
import { inNewContext } from "../../platform/async-context.js";
import { majorVersion } from "../../platform/globals.js";
import { guardAfter } from "../../platform/timers.js";
import type { Address } from "./address.js";

/** The most that the head of a request or a response may take. */
export const MAX_HEAD_BYTES = 64 << 10;

/** Where a binding's sockets go. */
export interface Target {
  /** As the user wrote it. */
  readonly name: string;
  readonly address: Address;
  readonly tls?: ConnectionOptions;
  readonly handshakeTimeoutMs: number;
}

/** A fault whose message already names the address and the remedy. */
export class DialError extends Error {}

/** Opens a socket, which fails unless it emits `readyEvent` in time. */
export function openSocket(target: Target, readyEvent?: string): Socket {
  // A socket keeps the async context that it was made in, and outlasts the request that needed it.
  return inNewContext(() => open(target, readyEvent));
}

function open(target: Target, readyEvent: string | undefined): Socket {
  const { address, tls, handshakeTimeoutMs } = target;
  const where = address.path === undefined ? { host: address.host ?? "127.0.0.1", port: address.port } : address;
  const servername = where.host && !isIP(where.host) ? where.host : undefined;
  let socket: Socket;
  try {
    socket = tls ? connectTls({ servername, ...tls, ...where }) : createConnection(where);
  } catch (thrown) {
    // Only a bad option throws at once, such as a key that does not fit its certificate.
    throw lasting(thrown as Error);
  }
  const stop = guardAfter(handshakeTimeoutMs, () => socket.destroy(tooSlow(target)));
  return socket
    .setNoDelay(true)
    .once(readyEvent ?? (tls ? "secureConnect" : "connect"), stop)
    .once("close", stop);
}

export function tooSlow({ name, handshakeTimeoutMs }: Target, culprit?: string): DialError {
  const limit = `limits.handshakeTimeoutMs (${handshakeTimeoutMs})`;
  if (culprit) return new DialError(`Could not connect to ${name}: ${culprit} did not answer within ${limit}.`);
  return new DialError(`${name} did not answer within ${limit}. Check the address, or raise the limit.`);
}

export function addressOf({ hostname, port }: URL, secure: boolean): Address {
  return { host: hostname.replace(/^\[|\]$/g, ""), port: Number(port || (secure ? 443 : 80)) };
}

const PADS_ABSTRACT_NAMES = majorVersion("node") < 22;
const START_IT = "Start the server, or check the address.";
const EXPLANATIONS: readonly [RegExp, string][] = [
  [/^ECONNREFUSED$/, `nothing is listening there (connection refused). ${START_IT}`],
  [/^ENOENT$/, `there is no such socket file. ${START_IT}`],
  [/^(ENOTFOUND|EAI_AGAIN)$/, "its host name was not found. Check the spelling."],
  [/^EACCES$/, "permission was denied. Check who owns the socket."],
  [
    /WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG|^EPROTO$/,
    "TLS failed. If the server has no TLS, drop the tls option.",
  ],
  [
    /ALERT_(CERTIFICATE_REQUIRED|BAD_CERTIFICATE|UNKNOWN_CA)/,
    "it wants a client certificate that it trusts. Set tls.cert and tls.key.",
  ],
  [/ALTNAME_INVALID/, "its certificate is for another name. Set tls.servername."],
  [/SELF_SIGNED|UNABLE_TO_(GET_ISSUER|VERIFY)/, "its certificate is not trusted. Set tls.ca."],
];

/** The faults that a retry would meet again. */
const LASTING = [
  /^(EACCES|EPERM|ENOTDIR|ENOTSOCK|EAFNOSUPPORT)$/,
  // A certificate that one end does not accept.
  /CERT|SELF_SIGNED|UNABLE_TO_|^(INVALID_CA|INVALID_PURPOSE|HOSTNAME_MISMATCH|PATH_LENGTH_EXCEEDED)$/,
  // Settings of TLS that disagree, as opposed to a record that was damaged or cut short.
  /^EPROTO$|^ERR_TLS_(?!HANDSHAKE_TIMEOUT)|^ERR_SSL_(?!.*(BAD_RECORD_MAC|INTERNAL_ERROR|UNEXPECTED_EOF))/,
  // An answer that is not HTTP.
  /^HPE_(?!INVALID_EOF_STATE)/,
];

/** Node's parser keeps an answer that is not HTTP on its error, and that may be an echo of the request's query. */
export function dropRawPacket(error: Error): void {
  Reflect.deleteProperty(error, "rawPacket");
}

/** Says what went wrong with a socket to `name`, and what to do. */
export function explain(name: string, cause: NodeJS.ErrnoException): Error {
  if (cause instanceof DialError) return cause;
  dropRawPacket(cause);
  let known = EXPLANATIONS.find(([pattern]) => pattern.test(cause.code ?? ""))?.[1];
  if (known && name.startsWith("unix-abstract:") && PADS_ABSTRACT_NAMES) {
    known += " This Node pads abstract names, so other programs do not share them. Use Node 22, or unix:PATH.";
  }
  const message = known
    ? `Could not connect to ${name}: ${known}`
    : `The connection to ${name} failed: ${cause.message || cause.code}`;
  const error = Object.assign(new DialError(message, { cause }), { code: cause.code });
  return LASTING.some((pattern) => pattern.test(cause.code ?? "")) ? lasting(error) : error;
}
