import type { IncomingMessage, Server, ServerResponse } from "node:http";
import { RpcError } from "../../capnp/capability/error.js";
import type { Peer } from "../../capnp/rpc/peer.js";
import { corsHeaders, refusalOf } from "../../features/batches/door.js";
import type { Batches } from "../../features/batches/serve.js";
import type { Gated } from "../../features/handlers/feature.js";
import { takesTunnels } from "../../features/handlers/handler.js";
import type { HttpExchange } from "../../features/http/exchange.js";
import type { Activity } from "../../jsrpc/activity.js";
import {
  type Admission,
  dismiss,
  enforce,
  enforceOn,
  type Origins,
  originFault,
} from "../../jsrpc/service/admission.js";
import { type CloseOptions, closeTimeout, type Host } from "../../jsrpc/service/host.js";
import type { Entrypoint } from "../../jsrpc/session/entrypoint.js";
import { always } from "../../jsrpc/session/entrypoint-server.js";
import type { Hosted } from "../../jsrpc/session/hosted.js";
import { CLOSING } from "../../jsrpc/session/link.js";
import { now } from "../../platform/timers.js";
import type { Transport } from "../../transport/transport.js";
import { SocketTransport } from "../net/socket-transport.js";
import { Sockets } from "../net/sockets.js";
import { type Authorize, admit, type Question } from "./authorize.js";
import { answerBatch } from "./batches.js";
import { headersOf } from "./body.js";
import { stopListening } from "./listener.js";
import { Pipelining } from "./pipelining.js";
import { refuse, route, routeRest, type Tunnel } from "./routes.js";
import { answerText, responseTo, serveFetch } from "./server.js";
import { type Target, targetOf } from "./target.js";
import { serveTunnel } from "./tunnel.js";
import type { WebSockets } from "./web-sockets.js";

/** Whom a front lets in. */
export interface Policy {
  readonly authorize: Authorize | undefined;
  /** Set if it takes RPC over WebSockets. */
  readonly webSockets: WebSockets | undefined;
  /** Set if it takes batches. */
  readonly batches?: { takes(request: IncomingMessage): boolean; readonly feature: Batches };
  /** The value of the `origins` option. */
  readonly origins: Origins | undefined;
}

type TurnAway = (status: number, reason: string) => void;

const MALFORMED = "This request cannot be served. Its target or its Host is malformed.";

/** The listeners of every front, so that each can tell them from those of an attached server's owner. */
const ours = new WeakSet<object>();

/** What stands between an HTTP server and a host: it lets callers in, and sees them out. */
export class Front {
  readonly #sockets = new Sockets();
  readonly #pipelining = new Pipelining();
  /** The plain requests and tunnels that are running. */
  readonly #exchanges = new Set<HttpExchange>();
  readonly #routes: (() => void)[] = [];

  constructor(
    private readonly host: Host,
    private readonly http: Server,
    private readonly ownsServer: boolean,
    private readonly policy: Policy,
  ) {}

  open(): void {
    const { host, http } = this;
    const { webSockets } = this.policy;
    const routes = this.#routes;
    try {
      routes.push(route(http, "connect", host.settings.capnpConnectHost, this.#rpc));
      if (webSockets) routes.push(route(http, "upgrade", webSockets.path, this.#rpcByWebSocket));
    } catch (thrown) {
      for (const undo of routes) undo();
      throw thrown;
    }
    const applies = (): boolean => takesTunnels(host.hosted().entrypoint);
    routes.push(routeRest(http, "connect", { applies, tunnel: this.#tunnel }));
    if (this.ownsServer) this.#watchConnections();
    // An attached server's own handlers keep all its plain requests. Without any, the first service takes them.
    const isTaken = !http.listeners("request").every((listener) => ours.has(listener));
    this.#listen("request", this.#request);
    if (this.policy.batches && !this.ownsServer) this.#takeBatchesFirst();
    if (isTaken) return;
    this.#listen("checkContinue", this.#expectation);
    routes.push(routeRest(http, "upgrade", { applies: this.#takesRequests, tunnel: this.#upgrade }));
  }

  /** Every listener hears each request, and an attached server's own would answer a batch too. */
  #takeBatchesFirst(): void {
    const { http } = this;
    const { emit } = http;
    let isOpen = true;
    const first = (event: string, ...args: unknown[]): boolean =>
      (isOpen && event === "request" && this.#tookBatch(...(args as [IncomingMessage, ServerResponse]))) ||
      Reflect.apply(emit, http, [event, ...args]);
    http.emit = first;
    this.#routes.push(() => {
      isOpen = false;
      if (http.emit === first) http.emit = emit;
    });
  }

  #listen(event: string, listener: (request: IncomingMessage, response: ServerResponse) => void): void {
    ours.add(listener);
    this.http.on(event, listener);
    this.#routes.push(() => this.http.off(event, listener));
  }

  #watchConnections(): void {
    const { limits, warn } = this.host.settings;
    this.http.on("connection", this.#sockets.add);
    if (limits.maxConnections < Infinity) this.http.maxConnections = limits.maxConnections;
    const message = `A connection was turned away: limits.maxConnections (${limits.maxConnections}) are open.`;
    this.http.once("drop", () => warn(new Error(`${message} This is said only once.`)));
  }

  #isFirst(event: string, own: object): boolean {
    const listeners = this.http.listeners(event);
    return listeners[0] === own && listeners.every((listener) => ours.has(listener));
  }

  readonly #takesRequests = (): boolean => this.#isFirst("request", this.#request);

  readonly #rpc: Tunnel = (request, socket, head) => {
    const question = connectQuestion("rpc", request);
    void this.#admit(question, refuse.bind(undefined, socket), (admission) => {
      socket.setNoDelay(true).setTimeout(0).write("HTTP/1.1 200 OK\r\n\r\n");
      this.#accept(new SocketTransport(socket).read(head), admission, question);
    });
  };

  readonly #rpcByWebSocket: Tunnel = (request, socket, head) => {
    const { webSockets, origins } = this.policy;
    const turnAway = refuse.bind(undefined, socket);
    const target = this.#check(request, turnAway, webSockets?.origins ?? origins ?? [], "webSocket.origins");
    if (!target) return;
    const question = plainQuestion("websocket", request, target);
    void this.#admit(question, turnAway, (admission) => {
      // ws may refuse the handshake itself.
      const gone = (): void => dismiss(admission, this.host.settings);
      socket.once("close", gone);
      webSockets?.accept(request, socket, head, (transport) => {
        socket.off("close", gone);
        this.#accept(transport, admission, question);
      });
    });
  };

  /** Each tunnel within the connection is decided by itself, or an RPC connection would be a way round `authorize`. */
  #accept(transport: Transport, admission: Admission, connection: Question): { peer: Peer; activity: Activity } {
    const { host } = this;
    let work: Activity | undefined;
    const peer = host.accept(transport, undefined, (activity) => {
      work = activity;
      const gated: Gated = host.hosted(admission.props, activity, entrypointOf(admission));
      const admitTunnel: Gated["admitTunnel"] = async (url, exchange) => {
        const admitted = await this.#decide({ ...connection, kind: "connect", method: "CONNECT", url });
        if (admitted) this.#enforce(admitted, exchange);
        return admitted && host.hosted(admitted.props, activity, entrypointOf(admitted));
      };
      if (this.policy.authorize) gated.admitTunnel = admitTunnel;
      return host.bootstrap(gated);
    });
    enforceOn(peer, admission, host.settings);
    return { peer, activity: work as Activity };
  }

  #tookBatch(incoming: IncomingMessage, outgoing: ServerResponse): boolean {
    const { batches, webSockets, origins = webSockets?.origins ?? [] } = this.policy;
    if (!batches?.takes(incoming)) return false;
    const turnAway: TurnAway = (status, text) => answerBatch(outgoing, { status, text });
    this.#pipelining.whenFirst(incoming.socket, outgoing, () => {
      const target = this.#check(incoming, turnAway, origins, "the origins option");
      if (!target) return;
      const { method = "" } = incoming;
      const header = (name: string): string | undefined => incoming.headers[name]?.toString();
      for (const [name, value] of Object.entries(corsHeaders(method, header, origins))) outgoing.setHeader(name, value);
      const refusal = refusalOf(method, header, this.host.settings.limits.maxFrameBytes);
      if (refusal) return answerBatch(outgoing, refusal);
      const question = plainQuestion("batch", incoming, target);
      void this.#admit(question, turnAway, async (admission) => {
        const body = incoming.iterator({ destroyOnReturn: false });
        const answer = await batches.feature.run(body, (transport) => {
          const accepted = this.#accept(transport, admission, question);
          outgoing.once("close", () => accepted.peer.disconnect(new RpcError("disconnected", "The caller has gone.")));
          return accepted;
        });
        answerBatch(outgoing, answer);
      });
    });
    return true;
  }

  readonly #tunnel: Tunnel = (request, socket, head) => {
    const question = connectQuestion("connect", request);
    void this.#admit(question, refuse.bind(undefined, socket), (admission) =>
      this.#track(admission, (hosted) => serveTunnel(hosted, question.url, socket, head)),
    );
  };

  readonly #upgrade: Tunnel = (incoming, socket, head) => {
    const { webSockets, origins } = this.policy;
    const turnAway = refuse.bind(undefined, socket);
    const target = this.#check(incoming, turnAway, origins ?? webSockets?.origins ?? [], "the origins option");
    if (!target) return;
    void this.#admit(plainQuestion("fetch", incoming, target), turnAway, (admission) => {
      const outgoing = responseTo(incoming, socket);
      this.#track(admission, (hosted) => serveFetch(hosted, { ...target, incoming, outgoing, head }));
    });
  };

  readonly #request = (incoming: IncomingMessage, outgoing: ServerResponse): void => {
    if (this.#takesRequests() && !this.#tookBatch(incoming, outgoing)) this.#fetch(incoming, outgoing, false);
  };

  /** Without this listener, node:http would invite the body of a caller who is not yet admitted. */
  readonly #expectation = (incoming: IncomingMessage, outgoing: ServerResponse): void => {
    if (!this.#isFirst("checkContinue", this.#expectation)) return;
    if (this.#takesRequests() && !this.policy.batches?.takes(incoming)) {
      this.#fetch(incoming, outgoing, true);
    } else {
      outgoing.writeContinue();
      this.http.emit("request", incoming, outgoing);
    }
  };

  #fetch(incoming: IncomingMessage, outgoing: ServerResponse, awaitsContinue: boolean): void {
    const turnAway: TurnAway = (status, reason) =>
      answerText(outgoing.setHeader("connection", "close"), status, reason);
    this.#pipelining.whenFirst(incoming.socket, outgoing, () => {
      const target = this.#check(incoming, turnAway);
      if (!target) return;
      void this.#admit(plainQuestion("fetch", incoming, target), turnAway, (admission) => {
        if (awaitsContinue) outgoing.writeContinue();
        this.#track(admission, (hosted) => serveFetch(hosted, { ...target, incoming, outgoing }));
      });
    });
  }

  /** What the request asks for, unless it was turned away. With `origins`, the page behind it must be allowed. */
  #check(request: IncomingMessage, turnAway: TurnAway, origins?: Origins, option = ""): Target | undefined {
    const { socket, headers } = request;
    this.#sockets.addSpeaking(socket);
    const target = targetOf(request);
    if (!target) return void turnAway(400, MALFORMED);
    if (!origins) return target;
    const onLoopback = /^(::1|(::ffff:)?127\..*)$/.test(socket.localAddress ?? "");
    const visit = { origin: headers.origin, host: target.url.host, secure: "encrypted" in socket, onLoopback };
    const fault = originFault(visit, origins, option);
    return fault ? void turnAway(403, fault) : target;
  }

  async #admit(question: Question, turnAway: TurnAway, accept: (admission: Admission) => void): Promise<void> {
    const { host } = this;
    const { socket } = question;
    const { maxConnections } = host.settings.limits;
    this.#sockets.addSpeaking(socket);
    // A server of our own drops them as they come, but an attached one has other callers too.
    if (!this.ownsServer && !this.#sockets.hasPlaceFor(socket, maxConnections)) {
      return turnAway(503, `The server has limits.maxConnections (${maxConnections}) open.`);
    }
    const admitted = this.policy.authorize && !host.closing ? await this.#decide(question) : {};
    if (admitted && (socket.destroyed || host.closing)) dismiss(admitted, host.settings);
    if (socket.destroyed) return;
    if (host.closing) turnAway(503, CLOSING);
    else if (admitted) accept(admitted);
    else turnAway(403, "This caller is not authorized.");
  }

  async #decide(question: Question): Promise<Admission | undefined> {
    const { authorize } = this.policy;
    return authorize ? admit(authorize, question, this.host.hosted()) : {};
  }

  #enforce(admission: Admission, exchange: HttpExchange): void {
    const leave = enforce(admission, this.host.settings, (reason) => exchange.lose(reason));
    if (exchange.ended) leave();
    else exchange.onEnd(leave);
  }

  #track(admission: Admission, start: (hosted: Hosted) => HttpExchange): void {
    const exchange = start(this.host.hostedAlone(admission.props, entrypointOf(admission)));
    this.#enforce(admission, exchange);
    if (exchange.ended) return;
    this.#exchanges.add(exchange);
    exchange.onEnd(() => this.#exchanges.delete(exchange));
  }

  async close(options?: CloseOptions): Promise<void> {
    const deadline = now() + closeTimeout(options);
    const closeSockets = this.#sockets.prepareClose();
    if (!this.ownsServer) for (const undo of this.#routes) undo();
    if (this.ownsServer && this.http.listening) stopListening(this.http);
    await this.host.close(options);
    // Closed gently, a tunnel would look as if it had ended.
    for (const exchange of this.#exchanges) exchange.lose(new DOMException(CLOSING, "AbortError"));
    await closeSockets(deadline - now());
    if (this.ownsServer) this.http.close();
  }
}

function entrypointOf({ target }: Admission): Entrypoint | undefined {
  return target && always(target);
}

function connectQuestion(kind: Question["kind"], request: IncomingMessage): Question {
  return { kind, method: "CONNECT", url: request.url ?? "", headers: headersOf(request), socket: request.socket };
}

function plainQuestion(kind: Question["kind"], { method = "", socket }: IncomingMessage, target: Target): Question {
  return { kind, method, url: target.url.pathname + target.url.search, headers: target.headers, socket };
}
