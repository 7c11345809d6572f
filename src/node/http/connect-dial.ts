import { request as plainRequest } from "node:http";
import { request as secureRequest } from "node:https";
import type { Socket } from "node:net";
import { lasting } from "../../capnp/capability/error.js";
import type { HeaderList } from "../../features/http/message.js";
import { inNewContext } from "../../platform/async-context.js";
import type { Transport } from "../../transport/transport.js";
import { DialError, explain, MAX_HEAD_BYTES, openSocket, type Target } from "../net/dial.js";
import { LateTransport } from "../net/late-transport.js";
import { Opening } from "../net/opening.js";
import { SocketTransport } from "../net/socket-transport.js";
import { throughProxy } from "./proxy.js";
import { byAgent, headersFor, mustWait, type Way } from "./way.js";

const OPENED = "jsrpc-opened";

/** Opens RPC as workerd does, by a CONNECT for `host`. */
export function connectDial(way: Way, host: string): Transport {
  if (!mustWait(way)) return handshake(openSocket(way, OPENED), way, host, way.headers as HeaderList);
  return inNewContext(() => {
    const opening = new Opening(way);
    return new LateTransport(openLater(way, host, opening), opening);
  });
}

async function openLater(way: Way, host: string, opening: Opening): Promise<SocketTransport> {
  const headers = await headersFor(way, opening);
  if (way.agent) return opening.within(askAgent(way, host, headers, opening));
  const socket = way.proxy ? await throughProxy(way.proxy, way, opening) : openSocket(way);
  const transport = handshake(socket.once(OPENED, opening.done), way, host, headers);
  opening.onAbort((reason) => socket.destroy(reason));
  return transport;
}

/** An agent gives a socket only to a request, so here frames wait for the answer. */
function askAgent(way: Way, host: string, headers: HeaderList, opening: Opening): Promise<SocketTransport> {
  const { name } = way;
  return new Promise((resolve, reject) => {
    const options = { method: "CONNECT", path: host, maxHeaderSize: MAX_HEAD_BYTES };
    const request = (way.tls ? secureRequest : plainRequest)({ ...byAgent(way), ...options });
    for (const [header, value] of headers) request.setHeader(header, value);
    request.on("error", (cause) => reject(explain(name, cause)));
    request.on("connect", ({ statusCode: status = 0 }, socket, head) => {
      if (!isSuccess(status)) {
        socket.destroy();
        return reject(refusal(name, host, status));
      }
      opening.done();
      resolve(new SocketTransport(socket.setNoDelay(true), (error) => explain(name, error)).read(head));
    });
    request.end();
    opening.onAbort(() => request.destroy());
  });
}

function isSuccess(status: number): boolean {
  return status >= 200 && status < 300;
}

function handshake(socket: Socket, { name, tls }: Target, host: string, headers: HeaderList): SocketTransport {
  const settingsAdvice = `Check that it has capnpConnectHost = "${host}", and that ${tls ? "it accepts this end's certificate" : "it needs no TLS and is not a debug port"}.`;
  const hungUp = () => new DialError(`${name} closed the connection without answering CONNECT. ${settingsAdvice}`);
  let opened = false;
  const transport = new SocketTransport(socket, (error: NodeJS.ErrnoException) =>
    !opened && (error.code === "ECONNRESET" || error.code === "EPIPE") ? hungUp() : explain(name, error),
  );
  // Frames follow at once, without waiting for the answer.
  const lines = headers.map(([header, value]) => `${header}: ${value}\r\n`);
  socket.write(`CONNECT ${host} HTTP/1.1\r\n${lines.join("")}\r\n`, "latin1");

  const fail = (message: string): void => void socket.destroy(lasting(new DialError(message)));
  const onEnd = (): void => void socket.destroy(hungUp());
  let head = Buffer.alloc(0);
  socket.on("end", onEnd).on("data", function readHead(chunk: Buffer) {
    head = Buffer.concat([head, chunk]);
    const end = head.subarray(0, MAX_HEAD_BYTES).indexOf("\r\n\r\n");
    if (!"HTTP/1.".startsWith(head.toString("latin1", 0, 7))) {
      fail(`${name} does not speak RPC: it did not answer CONNECT in HTTP. ${settingsAdvice}`);
    } else if (end >= 0) {
      const status = Number(head.toString("latin1", 9, 12));
      if (!isSuccess(status)) return void socket.destroy(refusal(name, host, status));
      opened = true;
      socket.off("data", readHead).off("end", onEnd).emit(OPENED);
      transport.read(head.subarray(end + 4));
    } else if (head.length > MAX_HEAD_BYTES) {
      fail(`${name} does not speak RPC: its answer to CONNECT has a head of more than ${MAX_HEAD_BYTES} bytes.`);
    }
  });
  return transport;
}

function refusal(name: string, host: string, status: number): Error {
  const start = `${name} refused CONNECT ${host} with status ${status}`;
  if ([408, 429, 502, 503, 504].includes(status))
    return new DialError(`${start}: it is unavailable for now. Try again.`);
  const advice = [401, 403, 407].includes(status)
    ? ": this caller is not authorized. Check the headers and tls options."
    : `. Check that it serves RPC, and that its capnpConnectHost is "${host}" too.`;
  return lasting(new DialError(start + advice));
}
