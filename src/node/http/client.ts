import { randomBytes } from "node:crypto";
import { Agent, type ClientRequest, type IncomingMessage, request as plainRequest } from "node:http";
import { request as secureRequest } from "node:https";
import type { Socket } from "node:net";
import { ignore } from "../../capnp/capability/capability.js";
import { lasting, toRpcError } from "../../capnp/capability/error.js";
import type { HttpExchange } from "../../features/http/exchange.js";
import type { Respond, SendRequest } from "../../features/http/fetch.js";
import { type HeaderList, isBodiless, measure, wantsWebSocket } from "../../features/http/message.js";
import { fromHeaderBytes, showStatusText } from "../../features/http/values/header-values.js";
import { toUpgradeResponse } from "../../features/sockets/upgrade.js";
import { Port } from "../../features/sockets/web-socket-port.js";
import { CLOSED_BY_DISPOSAL, USED_AFTER_DISPOSAL } from "../../jsrpc/session/link.js";
import { runApplication } from "../../platform/env.js";
import { DialError, explain, MAX_HEAD_BYTES, openSocket } from "../net/dial.js";
import { Opening } from "../net/opening.js";
import { appendHeaders, headersOf, receiveBody, sendBody } from "./body.js";
import { byAgent, headersFor, type Made, mustWait, tunnelTo, type Way } from "./way.js";
import { acceptFor, carryWebSocket, checkFraming, type Framing, loadFraming } from "./web-socket-frames.js";

/** workerd closes an idle connection after five seconds, and a request that crossed that would fail. */
const IDLE_MS = 4000;
/** It also closes, unannounced, after answering a request of which more than this was left unread. */
const UNREAD_GRACE_BYTES = 64 << 10;

type Sent = Parameters<SendRequest>[0];

/** What a request has waited for. */
interface Prepared {
  readonly framing: Framing | undefined;
  /** The binding's own. */
  readonly headers: HeaderList;
  readonly opening: Opening | undefined;
}

/** A binding's fetches, as plain HTTP to its address. */
export class HttpClient {
  #agent: Agent | undefined;
  #closed = false;
  readonly #running = new Set<HttpExchange>();

  constructor(private readonly way: Way) {}

  readonly send: SendRequest = (request, exchange, respond) => {
    if (this.#closed) throw new Error(USED_AFTER_DISPOSAL);
    this.#running.add(exchange);
    exchange.onEnd(() => this.#running.delete(exchange));
    void this.#send(request, exchange, respond);
  };

  async #send(request: Sent, exchange: HttpExchange, respond: Respond): Promise<void> {
    try {
      const framing = wantsWebSocket(request.headers) ? await loadFraming() : undefined;
      if (framing) checkFraming(framing);
      const { body, length } = request;
      if (body && length === undefined) {
        Object.assign(request, await runApplication(exchange.env, () => measure({ body, length })));
      }
      const opening = !exchange.ended && mustWait(this.way) ? openingOf(this.way, exchange) : undefined;
      const headers = opening ? await headersFor(this.way, opening).catch(failing(exchange)) : this.way.headers;
      if (exchange.ended) return exchange.discard(request.body);
      this.#start(request, exchange, respond, { framing, headers: headers as HeaderList, opening });
    } catch (thrown) {
      exchange.discard(request.body, thrown);
      exchange.abort(thrown);
    }
  }

  #start(request: Sent, exchange: HttpExchange, respond: Respond, prepared: Prepared): void {
    const { way } = this;
    const { framing, opening } = prepared;
    this.#agent ??= agentFor(way);
    const { method, length } = request;
    const { host, pathname, search } = new URL(request.url);
    const outgoing = (way.agent && way.tls ? secureRequest : plainRequest)({
      ...(way.agent ? byAgent(way) : { agent: this.#agent, opening }),
      method,
      path: pathname + search,
      setHost: false,
      maxHeaderSize: MAX_HEAD_BYTES,
    });

    if (opening) whenConnected(outgoing, opening.done);

    const lost = (error: Error): void => failing(exchange)(explain(way.name, error));
    let isUpgraded = false;
    exchange.onEnd(() => {
      if (!isUpgraded && (exchange.error || !outgoing.writableEnded)) outgoing.destroy();
    });
    outgoing.on("error", lost);
    outgoing.on("response", (incoming) => {
      if (!(length !== undefined && length <= UNREAD_GRACE_BYTES)) outgoing.shouldKeepAlive = false;
      const { statusCode: status = 0, statusMessage = "" } = incoming;
      const body = isBodiless(method, status) ? void incoming.resume() : receiveBody(incoming, "response", exchange);
      incoming.on("error", lost).on("end", () => exchange.end(undefined));
      respond({
        status,
        statusText: showStatusText(fromHeaderBytes(statusMessage)),
        headers: headersOf(incoming),
        body,
      });
    });
    const key = framing && randomBytes(16).toString("base64");
    outgoing.on("upgrade", (incoming, socket, head) => {
      socket.on("error", ignore);
      if (!framing || !key || !acceptsWebSocket(incoming, key)) {
        socket.destroy();
        return lost(lasting(new DialError(`${way.name} switched to a protocol that was not asked for.`)));
      }
      isUpgraded = true;
      const [port, ours] = Port.pair();
      carryWebSocket(framing, "client", { socket, head }, ours, exchange);
      respond(() => toUpgradeResponse(port, headersOf(incoming), exchange.env));
    });
    appendHeaders(outgoing, request.headers);
    // The binding's headers win, so that a request which is passed on cannot choose who the caller is.
    for (const [name, value] of prepared.headers) outgoing.setHeader(name, value);
    this.#addOwnHeaders(outgoing, host, request, key);
    sendBody(request, outgoing, exchange);
  }

  #addOwnHeaders(outgoing: ClientRequest, host: string, { body, length }: Sent, key: string | undefined): void {
    outgoing.setHeader("host", host);
    if (length === undefined) outgoing.setHeader("transfer-encoding", "chunked");
    else if (body) outgoing.setHeader("content-length", length);
    if (!key) return;
    outgoing.setHeader("connection", "Upgrade").setHeader("sec-websocket-key", key);
    outgoing.setHeader("sec-websocket-version", "13");
  }

  close(): void {
    this.#closed = true;
    for (const exchange of this.#running) {
      exchange.end(toRpcError(lasting(new Error(CLOSED_BY_DISPOSAL)), "disconnected"));
    }
    this.#agent?.destroy();
  }
}

function failing(exchange: HttpExchange): (thrown: unknown) => void {
  return (thrown) => exchange.end(toRpcError(thrown, "disconnected"));
}

/** Each ends the other. */
function openingOf(way: Way, exchange: HttpExchange): Opening {
  const opening = new Opening(way);
  opening.onAbort(failing(exchange));
  exchange.onEnd(() => opening.abort());
  return opening;
}

/** The deadline of a dial does not cover the wait for a response. */
function whenConnected(outgoing: ClientRequest, connected: () => void): void {
  outgoing.once("response", connected).once("socket", (socket: Socket & { secureConnecting?: boolean }) => {
    if (socket.secureConnecting) socket.once("secureConnect", connected);
    else if (socket.connecting) socket.once("connect", connected);
    else connected();
  });
}

/** Apart from the first request, which a closure made there would keep for as long as the binding. */
function agentFor(way: Way): Agent {
  return Object.assign(new Agent({ keepAlive: true, timeout: IDLE_MS }), {
    createConnection({ opening }: { opening: Opening }, made: Made) {
      if (!way.proxy) return readPastFailedWrites(openSocket(way));
      return tunnelTo(way, way.proxy, opening, (error, socket) => made(error, socket && readPastFailedWrites(socket)));
    },
  });
}

function acceptsWebSocket({ headers }: IncomingMessage, key: string): boolean {
  const isAccepted =
    headers.upgrade?.toLowerCase() === "websocket" && headers["sec-websocket-accept"] === acceptFor(key);
  return isAccepted && !headers["sec-websocket-extensions"];
}

/**
 * A server that answers during an upload may close at once, which fails our next write. Node would then drop the
 * socket, with the answer unread. So such a write never completes, and it is the read that ends the socket.
 */
function readPastFailedWrites(socket: Socket): Socket {
  type Done = (error?: NodeJS.ErrnoException | null) => void;
  const patient =
    (done: Done): Done =>
    (error) => {
      if (error?.code !== "EPIPE" && error?.code !== "ECONNRESET") done(error);
      else if (socket.readableEnded) done(error);
      else socket.once("end", () => done(error));
    };
  const { _write, _writev } = socket;
  socket._write = (chunk, encoding, done) => _write.call(socket, chunk, encoding, patient(done));
  if (_writev) socket._writev = (chunks, done) => _writev.call(socket, chunks, patient(done));
  return socket;
}
