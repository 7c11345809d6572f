import type { IncomingMessage } from "node:http";
import type { PeerCertificate, TLSSocket } from "node:tls";
import { type Admission, decide, type Verdict } from "../../jsrpc/fetch/admission.js";
import type { Settings } from "../../jsrpc/stubs/settings.js";
import { headersOf } from "./body.js";

/** Who is asking, as far as is known before any frame or body is read. */
export interface AuthorizeRequest {
  /** A CONNECT, one plain HTTP request, or a WebSocket. */
  readonly kind: "rpc" | "fetch" | "websocket";
  readonly method: string;
  /** The target of the request line: a path with its query, or the host of a CONNECT. */
  readonly url: string;
  readonly headers: Headers;
  /** Undefined on a Unix socket. */
  readonly remoteAddress: string | undefined;
  /** The client's certificate, only if it was verified against `tls.ca`. */
  readonly certificate: PeerCertificate | undefined;
}

/** Gives `true` to admit a caller, or `{ props }` to admit it with that `ctx.props`. Anything else refuses. */
export type Authorize = (request: AuthorizeRequest) => Verdict | Promise<Verdict>;

/** What `authorize` admits the caller with, or undefined for a refusal. Never rejects. */
export function admit(
  authorize: Authorize,
  kind: AuthorizeRequest["kind"],
  request: IncomingMessage,
  settings: Settings,
): Promise<Admission | undefined> {
  const socket = request.socket as TLSSocket;
  return decide(() => {
    const certificate = socket.authorized ? socket.getPeerCertificate() : undefined;
    return authorize({
      kind,
      method: request.method ?? "",
      url: request.url ?? "",
      headers: new Headers(headersOf(request)),
      remoteAddress: socket.remoteAddress,
      // A resumed session can count as authorized though it never showed one.
      certificate: certificate?.raw ? certificate : undefined,
    });
  }, settings);
}
