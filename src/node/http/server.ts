import { type IncomingMessage, type ServerResponse, STATUS_CODES } from "node:http";
import { ignore } from "../../capnp/capability/capability.js";
import { HttpExchange } from "../../jsrpc/fetch/exchange.js";
import { NoFetchHandler, runFetchHandler, toRequest } from "../../jsrpc/fetch/handler.js";
import { NO_WEB_SOCKETS, wantsWebSocket } from "../../jsrpc/fetch/message.js";
import type { Hosted } from "../../jsrpc/session/hosted.js";
import { formatAddress } from "../net/address.js";
import { headersOf, receiveBody, sendBody } from "./body.js";

export function answerText(response: ServerResponse, status: number, text: string): void {
  response.writeHead(status, STATUS_CODES[status], { "content-type": "text/plain; charset=utf-8" }).end(`${text}\n`);
}

/** As in workerd, the host is the caller's and the scheme is the socket's. */
function urlOf({ url = "", headers: { host = "localhost" }, socket }: IncomingMessage): string {
  if (/^https?:\/\//.test(url)) return url;
  // Anything more in Host could move the path.
  if (url[0] !== "/" || !/^[^\s/\\?#@]+$/.test(host)) throw new TypeError("Its target or its Host is malformed.");
  return `${"encrypted" in socket ? "https" : "http"}://${host}${url}`;
}

/** Answers a plain HTTP request with the entrypoint's `fetch`. Never rejects. */
export async function serveFetch(hosted: Hosted, incoming: IncomingMessage, outgoing: ServerResponse): Promise<void> {
  const { settings } = hosted;
  const { socket, method = "GET" } = incoming;
  if (socket.destroyed) return;
  const headers = headersOf(incoming);
  if (wantsWebSocket(headers)) return answerText(outgoing, 501, NO_WEB_SOCKETS);

  const exchange = new HttpExchange(settings, hosted.activity);
  const hungUp = new DOMException("The caller aborted the request.", "AbortError");
  const closed = (): void => (outgoing.writableFinished ? exchange.end(undefined) : exchange.abort(hungUp));
  // A response that waits behind another on its socket never hears of the close itself.
  socket.setMaxListeners(0).on("close", closed);
  outgoing.on("close", closed);
  exchange.onEnd(() => socket.off("close", closed));
  exchange.onAbort((cause) => {
    outgoing.destroy();
    if (cause !== hungUp) settings.warn(new Error("The body of a fetch() handler's Response failed.", { cause }));
  });

  let request: Request;
  try {
    const { remoteAddress: address, remotePort: port = 0 } = socket;
    const cf = address ? { clientIp: formatAddress({ address, port, family: "" }) } : {};
    const body = receiveBody(incoming, "request", exchange);
    request = toRequest({ method, url: urlOf(incoming), headers, cf, body }, exchange);
  } catch (thrown) {
    return answerText(outgoing, 400, `This request cannot be served. ${(thrown as Error).message}`);
  }

  let response: Awaited<ReturnType<typeof runFetchHandler>> | undefined;
  try {
    response = await runFetchHandler(hosted, request);
    if (exchange.ended) return void response.body?.cancel(hungUp).catch(ignore);
    for (const [name, value] of response.headers) outgoing.appendHeader(name, value);
    outgoing.writeHead(response.status, response.statusText || undefined);
    sendBody(response, outgoing, exchange);
  } catch (cause) {
    response?.body?.cancel(cause).catch(ignore);
    for (const name of outgoing.getHeaderNames()) outgoing.removeHeader(name);
    if (cause instanceof NoFetchHandler) return answerText(outgoing, 501, cause.message);
    if (cause !== hungUp) settings.warn(new Error("A fetch() handler failed.", { cause }));
    answerText(outgoing, 500, "Internal Server Error");
  }
}
