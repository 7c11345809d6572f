import type { Server as HttpServer, IncomingMessage, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import type { TlsOptions } from "node:tls";
import { type CloseOptions, closeTimeout, HOST_OPTIONS, Host, type HostOptions } from "../jsrpc/service/host.js";
import type { Entrypoint } from "../jsrpc/session/entrypoint.js";
import { CLOSING } from "../jsrpc/session/link.js";
import { type Measurable, STATS } from "../jsrpc/session/stats.js";
import { resolveSettings } from "../jsrpc/stubs/settings.js";
import { asyncDispose } from "../platform/dispose.js";
import { now } from "../platform/timers.js";
import { type Authorize, type AuthorizeRequest, admit } from "./http/authorize.js";
import { createListener, listen, stopListening } from "./http/listener.js";
import { refuse, route } from "./http/routes.js";
import { answerText, serveFetch } from "./http/server.js";
import { type WebSocketOptions, WebSockets } from "./http/web-sockets.js";
import { formatAddress } from "./net/address.js";
import { SocketTransport } from "./net/socket-transport.js";
import { Sockets } from "./net/sockets.js";

/** Options of `serve`. */
export interface ServeOptions extends HostOptions {
  /** Where to listen. Default `"127.0.0.1:0"`: loopback, on a free port. */
  readonly address?: string | number;
  /** Listens with TLS. These are the options of Node's `tls.createServer`. */
  readonly tls?: TlsOptions;
  /** An HTTP or HTTPS server to attach to, in place of `address` and `tls`. It stays yours to start and to close. */
  readonly server?: HttpServer;
  /** Decides on each connection, and on each plain HTTP request, before anything more is read from it. */
  readonly authorize?: Authorize;
  /** Also takes RPC over WebSockets, for browsers. */
  readonly webSocket?: boolean | WebSocketOptions;
}

/** A listening service. Disposing of it closes it. */
export interface Server extends AsyncDisposable {
  /** Where it listens, as `connect` and workerd's config take it. */
  readonly address: string;
  /**
   * Stops listening, lets running calls, fetches and streams finish up to a deadline, then closes every connection.
   * A second call with a shorter deadline hurries the first.
   */
  close(options?: CloseOptions): Promise<void>;
}

/** Serves an entrypoint to Workers and to `connect`. */
export async function serve(entrypoint: Entrypoint, options: ServeOptions = {}): Promise<Server> {
  const settings = resolveSettings(options, [...HOST_OPTIONS, "address", "tls", "server", "authorize", "webSocket"]);
  const { address, tls, server: attached, authorize, webSocket } = options;
  if (authorize !== undefined && typeof authorize !== "function") throw new TypeError("authorize must be a function.");
  if (attached !== undefined && typeof attached?.address !== "function") {
    throw new TypeError("server must be a server of node:http or node:https, such as app.listen() returns.");
  }
  if (attached && (address !== undefined || tls !== undefined)) {
    throw new TypeError("With server, that server decides the address and TLS. Leave out address and tls.");
  }
  const host = new Host(entrypoint, settings, options);
  const webSockets = webSocket ? await WebSockets.load(webSocket, settings) : undefined;
  const http = attached ?? createListener(tls, settings.limits.handshakeTimeoutMs);
  const front = new Front(host, http, !attached, authorize);
  front.open(webSockets);
  if (!attached) {
    await listen(http, address ?? "127.0.0.1:0", tls ? 443 : 80);
    http.on("error", (cause) => settings.warn(new Error("A connection could not be accepted.", { cause })));
  }

  let known = http.address();
  const server: Server & Measurable = {
    get address() {
      known = http.address() ?? known;
      if (!known) throw new Error("The attached server has no address until it listens.");
      return formatAddress(known);
    },
    close: (closeOptions) => front.close(closeOptions),
    [asyncDispose]: () => front.close(),
    [STATS]: () => host.stats(),
  };
  return server;
}

const fetchListeners = new WeakSet<object>();

/** What stands between an HTTP server and a host: it lets callers in, and sees them out. */
class Front {
  readonly #sockets = new Sockets();
  readonly #routes: (() => void)[] = [];

  constructor(
    private readonly host: Host,
    private readonly http: HttpServer,
    private readonly ownsServer: boolean,
    private readonly authorize: Authorize | undefined,
  ) {}

  open(webSockets: WebSockets | undefined): void {
    const { host, http } = this;
    try {
      this.#routes.push(route(http, "connect", host.settings.capnpConnectHost, this.#connect));
      if (webSockets) this.#routes.push(route(http, "upgrade", webSockets.path, this.#upgrade.bind(this, webSockets)));
    } catch (thrown) {
      for (const undo of this.#routes) undo();
      throw thrown;
    }
    fetchListeners.add(this.#fetch);
    http.on("request", this.#fetch);
    this.#routes.push(() => http.off("request", this.#fetch));
    if (this.ownsServer) http.on("connection", this.#sockets.add);
  }

  readonly #connect = (request: IncomingMessage, socket: Socket, head: Buffer): void => {
    void this.#admit("rpc", request, refuse.bind(undefined, socket), (props) => {
      socket.setNoDelay(true).setTimeout(0).write("HTTP/1.1 200 OK\r\n\r\n");
      this.host.accept(new SocketTransport(socket).read(head), props);
    });
  };

  #upgrade(webSockets: WebSockets, request: IncomingMessage, socket: Socket, head: Buffer): void {
    const fault = webSockets.checkOrigin(request);
    const accept = (props: unknown): void =>
      webSockets.accept(request, socket, head, (transport) => this.host.accept(transport, props));
    this.#sockets.addSpeaking(socket);
    if (fault) refuse(socket, 403, fault);
    else void this.#admit("websocket", request, refuse.bind(undefined, socket), accept);
  }

  readonly #fetch = (request: IncomingMessage, response: ServerResponse): void => {
    // An attached server's own handlers keep all its plain requests. Without any, the first service takes them.
    const listeners = this.http.listeners("request");
    if (listeners[0] !== this.#fetch || !listeners.every((listener) => fetchListeners.has(listener))) return;
    const turnAway = (status: number, reason: string): void =>
      answerText(response.setHeader("connection", "close"), status, reason);
    void this.#admit(
      "fetch",
      request,
      turnAway,
      (props) => void serveFetch(this.host.hosted(props), request, response),
    );
  };

  async #admit(
    kind: AuthorizeRequest["kind"],
    request: IncomingMessage,
    turnAway: (status: number, reason: string) => void,
    accept: (props: unknown) => void,
  ): Promise<void> {
    const { host, authorize } = this;
    this.#sockets.addSpeaking(request.socket);
    const admitted = authorize && !host.closing ? await admit(authorize, kind, request, host.settings) : {};
    if (request.socket.destroyed) return;
    if (host.closing) turnAway(503, CLOSING);
    else if (admitted) accept(admitted.props);
    else turnAway(403, "This caller is not authorized.");
  }

  async close(options?: CloseOptions): Promise<void> {
    const deadline = now() + closeTimeout(options);
    const closeSockets = this.#sockets.prepareClose();
    if (!this.ownsServer) for (const undo of this.#routes) undo();
    if (this.ownsServer && this.http.listening) stopListening(this.http);
    await this.host.close(options);
    await closeSockets(deadline - now());
    if (this.ownsServer) this.http.close();
  }
}
