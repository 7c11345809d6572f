import type { Socket } from "node:net";
import type { PeerCertificate, TLSSocket } from "node:tls";
import type { HeaderList } from "../../features/http/message.js";
import { type Admission, decide, type Verdict } from "../../jsrpc/service/admission.js";
import type { Hosted } from "../../jsrpc/session/hosted.js";

/** Who is asking, as far as is known before any frame or body is read. */
export interface AuthorizeRequest {
  /** RPC by CONNECT, by WebSocket or in a batch; or one event for the `fetch` handler, an upgrade included, or for `connect`. */
  readonly kind: "rpc" | "websocket" | "batch" | "fetch" | "connect";
  readonly method: string;
  /** A path with its query, normalised as the handler will see it; or the target of a CONNECT. */
  readonly url: string;
  readonly headers: Headers;
  /** Undefined on a Unix socket. */
  readonly remoteAddress: string | undefined;
  /** The client's certificate, only if it was verified against `tls.ca`. */
  readonly certificate: PeerCertificate | undefined;
}

/** Gives `true` to admit a caller, or an object with `props`, `signal`, `expiresAt` or `target`. Anything else refuses. */
export type Authorize = (request: AuthorizeRequest) => Verdict | Promise<Verdict>;

/** What is to be decided. */
export interface Question extends Pick<AuthorizeRequest, "kind" | "method" | "url"> {
  readonly headers: HeaderList;
  readonly socket: Socket;
}

/** What `authorize` admits the caller with, or undefined for a refusal. Never rejects. */
export function admit(
  authorize: Authorize,
  { socket, headers, ...question }: Question,
  { settings, ambientEnv }: Hosted,
): Promise<Admission | undefined> {
  const ask = (): ReturnType<Authorize> => {
    const secure = socket as TLSSocket;
    const certificate = secure.authorized ? secure.getPeerCertificate() : undefined;
    return authorize({
      ...question,
      headers: new Headers(headers),
      remoteAddress: socket.remoteAddress,
      // A resumed session can count as authorized though it never showed one.
      certificate: certificate?.raw ? certificate : undefined,
    });
  };
  return decide(ask, settings, ambientEnv, ({ props, target }) => {
    if (target && props !== undefined) throw new TypeError("A target has no ctx.props. Give them to its constructor.");
  });
}
