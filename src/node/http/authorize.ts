import type { IncomingMessage } from "node:http";
import type { PeerCertificate, TLSSocket } from "node:tls";
import type { Settings } from "../../jsrpc/stubs/settings.js";
import { type Cancel, guardAfter } from "../../platform/timers.js";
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

type Verdict = boolean | null | undefined | { readonly props: unknown };

/** Gives `true` to admit a caller, or `{ props }` to admit it with that `ctx.props`. Anything else refuses. */
export type Authorize = (request: AuthorizeRequest) => Verdict | Promise<Verdict>;

/** What `authorize` admits the caller with, or undefined for a refusal. Never rejects. */
export async function admit(
  authorize: Authorize,
  kind: AuthorizeRequest["kind"],
  request: IncomingMessage,
  { limits, warn }: Settings,
): Promise<{ props?: unknown } | undefined> {
  let cancel: Cancel | undefined;
  try {
    const socket = request.socket as TLSSocket;
    const certificate = socket.authorized ? socket.getPeerCertificate() : undefined;
    const asked = authorize({
      kind,
      method: request.method ?? "",
      url: request.url ?? "",
      headers: new Headers(headersOf(request)),
      remoteAddress: socket.remoteAddress,
      // A resumed session can count as authorized though it never showed one.
      certificate: certificate?.raw ? certificate : undefined,
    });
    const late = new Promise<never>((_, reject) => {
      const fail = () => reject(new Error(`It took over limits.handshakeTimeoutMs (${limits.handshakeTimeoutMs}).`));
      cancel = guardAfter(limits.handshakeTimeoutMs, fail);
    });
    const verdict = await Promise.race([asked, late]);
    if (!verdict) return undefined;
    if (verdict === true) return {};
    if (typeof verdict === "object" && "props" in verdict) return { props: verdict.props };
    throw new TypeError("It must return true, false or { props }.");
  } catch (cause) {
    warn(new Error("authorize() failed, so the caller was refused.", { cause }));
    return undefined;
  } finally {
    cancel?.();
  }
}
