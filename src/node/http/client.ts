import { Agent, request as startRequest } from "node:http";
import { RpcError, toRpcError } from "../../capnp/capability/error.js";
import type { HttpExchange } from "../../jsrpc/fetch/exchange.js";
import type { SendRequest } from "../../jsrpc/fetch/fetch.js";
import { type HeaderList, isBodiless, NO_WEB_SOCKETS } from "../../jsrpc/fetch/message.js";
import { CLOSED_BY_DISPOSAL, USED_AFTER_DISPOSAL } from "../../jsrpc/session/link.js";
import { explain, MAX_HEAD_BYTES, openSocket, type Target } from "../net/dial.js";
import { headersOf, receiveBody, sendBody } from "./body.js";

/** workerd closes an idle connection after five seconds, and a request that crossed that would fail. */
const IDLE_MS = 4000;

/** A binding's fetches, as plain HTTP to its address. */
export class HttpClient {
  #agent: Agent | undefined = undefined;
  #closed = false;
  readonly #running = new Set<HttpExchange>();

  constructor(
    private readonly target: Target,
    private readonly headers: HeaderList,
  ) {}

  readonly send: SendRequest = (request, exchange, respond) => {
    if (this.#closed) throw new Error(USED_AFTER_DISPOSAL);
    const { target } = this;
    this.#agent ??= Object.assign(new Agent({ keepAlive: true, timeout: IDLE_MS }), {
      createConnection: () => openSocket(target),
    });
    const { method, length } = request;
    const { host, pathname, search } = new URL(request.url);
    // The binding's headers win, so that a request which is passed on cannot choose who the caller is.
    const fixed: HeaderList = [["host", host], ...this.headers.filter(([name]) => name !== "host")];
    if (length === undefined) fixed.push(["transfer-encoding", "chunked"]);
    const outgoing = startRequest({
      agent: this.#agent,
      method,
      path: pathname + search,
      setHost: false,
      maxHeaderSize: MAX_HEAD_BYTES,
    });

    const lost = (error: Error): void => exchange.end(toRpcError(explain(target.name, error), "disconnected"));
    this.#running.add(exchange);
    exchange.onEnd(() => {
      this.#running.delete(exchange);
      if (exchange.error || !outgoing.writableEnded) outgoing.destroy();
    });
    outgoing.on("error", lost);
    outgoing.on("upgrade", (_, socket) => {
      socket.destroy();
      exchange.abort(new TypeError(NO_WEB_SOCKETS));
    });
    outgoing.on("response", (incoming) => {
      const { statusCode: status = 0, statusMessage: statusText = "" } = incoming;
      const body = isBodiless(method, status) ? void incoming.resume() : receiveBody(incoming, "response", exchange);
      incoming.on("error", lost).on("end", () => exchange.end(undefined));
      respond({ status, statusText, headers: headersOf(incoming), body });
    });
    for (const [name, value] of request.headers) outgoing.appendHeader(name, value);
    for (const [name, value] of fixed) outgoing.setHeader(name, value);
    sendBody(request, outgoing, exchange);
  };

  close(): void {
    this.#closed = true;
    for (const exchange of this.#running) exchange.end(new RpcError("disconnected", CLOSED_BY_DISPOSAL));
    this.#agent?.destroy();
  }
}
