import { type IncomingMessage, ServerResponse, STATUS_CODES } from "node:http";
import type { Socket } from "node:net";
import { NoFetchHandler, runFetchHandler, toRequest } from "../../features/handlers/handler.js";
import { HttpExchange } from "../../features/http/exchange.js";
import type { HeaderList } from "../../features/http/message.js";
import { toHeaderBytes } from "../../features/http/values/header-values.js";
import type { Port } from "../../features/sockets/web-socket-port.js";
import type { Hosted } from "../../jsrpc/session/hosted.js";
import { formatAddress } from "../net/address.js";
import { closeGently } from "../net/socket-transport.js";
import { appendHeaders, cutShort, receiveBody, sendBody } from "./body.js";
import type { Target } from "./target.js";
import { watchUpload } from "./uploads.js";
import { acceptFor, carryWebSocket, checkFraming, type Framing, loadFraming } from "./web-socket-frames.js";

/** A plain request that has been admitted. */
export interface Asked extends Target {
  readonly incoming: IncomingMessage;
  readonly outgoing: ServerResponse;
  /** Set for a WebSocket's handshake, whose socket node:http has let go of: what was read along with it. */
  readonly head?: Buffer;
}

export function answerText(response: ServerResponse, status: number, text: string): void {
  response.writeHead(status, STATUS_CODES[status], { "content-type": "text/plain; charset=utf-8" }).end(`${text}\n`);
}

/** For an upgrade that may get an ordinary answer, after which its socket closes. */
export function responseTo(upgrade: IncomingMessage, socket: Socket): ServerResponse {
  const outgoing = new ServerResponse(upgrade);
  outgoing.shouldKeepAlive = false;
  outgoing.assignSocket(socket);
  socket.on("drain", () => outgoing.emit("drain"));
  return outgoing.on("finish", () => closeGently(socket));
}

/** Answers a plain HTTP request with the entrypoint's `fetch`. */
export function serveFetch(hosted: Hosted, asked: Asked): HttpExchange {
  const { settings, activity, ambientEnv } = hosted;
  const { incoming, outgoing, head } = asked;
  const { socket } = incoming;
  const exchange = new HttpExchange(settings, activity, ambientEnv);
  const hangUp = (): void => exchange.hangUp();
  const closed = (): void => (outgoing.writableFinished ? exchange.end(undefined) : hangUp());
  const watch = (how: "on" | "off"): void => {
    socket[how]("close", closed);
    outgoing[how]("close", closed);
    if (head) socket[how]("end", hangUp);
    if (head) outgoing[how]("finish", closed);
  };
  watch("on");
  const stopWatching = exchange.onEnd(() => {
    watch("off");
    const cause = exchange.fault;
    if (cause !== undefined) {
      const what = outgoing.headersSent ? "The body of a fetch() handler's Response" : "A fetch() handler";
      settings.warn(new Error(`${what} failed.`, { cause }));
    }
    if (cause !== undefined && !outgoing.headersSent) {
      for (const name of outgoing.getHeaderNames()) outgoing.removeHeader(name);
      answerText(outgoing, 500, "Internal Server Error");
    } else if (exchange.error) {
      cutShort(outgoing);
    }
  });
  const handOver = (): void => {
    stopWatching();
    watch("off");
  };
  answer(hosted, asked, exchange, handOver).catch((thrown) => {
    if (exchange.ended) return;
    if (thrown instanceof NoFetchHandler) answerText(outgoing, 501, thrown.message);
    else exchange.abort(thrown ?? new Error(`It threw ${thrown}.`));
  });
  return exchange;
}

async function answer(hosted: Hosted, asked: Asked, exchange: HttpExchange, handOver: () => void): Promise<void> {
  const { incoming, outgoing, url, headers, head } = asked;
  const { socket, method = "GET" } = incoming;
  const framing = head && (await loadFraming());
  if (exchange.ended) return;
  let request: Request;
  try {
    const { remoteAddress: address, remotePort: port = 0 } = socket;
    const cf = address ? { clientIp: formatAddress({ address, port, family: "" }) } : {};
    const body = head ? undefined : receiveBody(incoming, "request", exchange);
    if (body) watchUpload(incoming, outgoing, exchange);
    request = toRequest({ method, url: url.href, headers, cf, body }, exchange);
  } catch (thrown) {
    return answerText(outgoing, 400, `This request cannot be served. ${(thrown as Error).message}`);
  }

  const response = await runFetchHandler(hosted, request, exchange);
  if (!response) return;
  try {
    if (response.port) return switchProtocols(asked, framing, response.headers, response.port, exchange, handOver);
    appendHeaders(outgoing, response.headers);
    outgoing.writeHead(response.status, toHeaderBytes(response.statusText) || undefined);
    sendBody(response, outgoing, exchange);
  } catch (thrown) {
    exchange.discard(response.body, thrown);
    response.port?.abort(thrown);
    throw thrown;
  }
}

function switchProtocols(
  { incoming, outgoing, head }: Asked,
  framing: Framing | undefined,
  headers: HeaderList,
  port: Port,
  exchange: HttpExchange,
  handOver: () => void,
): void {
  const { socket } = incoming;
  const { "sec-websocket-key": key = "", "sec-websocket-version": version } = incoming.headers;
  if (!head || !framing || version !== "13" || !/^[+/\w]{22}==$/.test(key)) {
    port.abort();
    answerText(outgoing.setHeader("sec-websocket-version", "13"), 400, "This WebSocket handshake is malformed.");
    return;
  }
  checkFraming(framing);
  appendHeaders(outgoing, headers);
  outgoing.sendDate = false;
  outgoing.setHeader("connection", "Upgrade").setHeader("upgrade", "websocket");
  outgoing.setHeader("sec-websocket-accept", acceptFor(key)).writeHead(101).flushHeaders();
  handOver();
  outgoing.detachSocket(socket);
  carryWebSocket(framing, "server", { socket, head }, port, exchange);
}
