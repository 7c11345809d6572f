import { validateHeaderValue } from "node:http";
import type { ConnectionOptions } from "node:tls";
import { lasting } from "../capnp/capability/error.js";
import { fetcher } from "../features/http/fetch.js";
import { FRAMING_HEADER, type HeaderList } from "../features/http/message.js";
import { bindingOver } from "../jsrpc/service/binding.js";
import { Link } from "../jsrpc/session/link.js";
import type { Service } from "../jsrpc/stubs/types.js";
import type { Options } from "../options/options.js";
import { resolveSettings } from "../presets/standard.js";
import type { Transport } from "../transport/transport.js";
import { HttpClient } from "./http/client.js";
import { isWebSocketUrl, webSocketDial } from "./http/web-socket-dial.js";
import { parseAddress } from "./net/address.js";
import { DialError, explain, MAX_HEAD_BYTES, openSocket, type Target } from "./net/dial.js";
import { clientTls } from "./net/pem.js";
import { SocketTransport } from "./net/socket-transport.js";

/** Options of `connect`. */
export interface ConnectOptions extends Options {
  /** Connects with TLS: `true`, or the options of Node's `tls.connect`, such as `ca`, `cert` and `key`. */
  readonly tls?: boolean | ConnectionOptions;
  /** Sent with the CONNECT request and with every `fetch()`, or with a WebSocket's upgrade, for the server's `authorize`. */
  readonly headers?: Readonly<Record<string, string>> | Headers;
}

/** A binding to the service at `address`, or at a ws: or wss: URL. It dials on first use, and again after a break. */
export function connect<T = unknown>(address: string | number | URL, options: ConnectOptions = {}): Service<T> {
  const settings = resolveSettings(options, ["tls", "headers"]);
  const tls = clientTls(options.tls);
  if (isWebSocketUrl(address)) {
    const link = new Link(webSocketDial(address, options.tls, checkHeaders(options.headers), settings), settings);
    link.scope.address = String(address);
    return bindingOver(link);
  }
  const target: Target = {
    name: String(address),
    address: parseAddress(address as string | number, tls ? 443 : 80),
    tls,
    handshakeTimeoutMs: settings.limits.handshakeTimeoutMs,
  };
  const headers = checkHeaders(options.headers);
  const link = new Link(() => dial(target, settings.capnpConnectHost, headers), settings);
  link.scope.address = target.address;
  const client = new HttpClient(target, headers);
  return bindingOver(link, {
    members: (view) => ({ fetch: fetcher(client.send, link, view) }),
    close: () => client.close(),
  });
}

function checkHeaders(given: ConnectOptions["headers"]): HeaderList {
  let headers: HeaderList;
  try {
    headers = [...new Headers(given)];
    for (const [name, value] of headers) validateHeaderValue(name, value);
  } catch {
    // The cause would quote the value, which may be a secret.
    throw new TypeError("headers must map valid header names to Latin-1 text without line breaks or control codes.");
  }
  const framing = headers.find(([name]) => FRAMING_HEADER.test(name));
  if (framing) throw new TypeError(`headers cannot set ${framing[0]}, which belongs to the connection.`);
  return headers;
}

const OPENED = "jsrpc-opened";

export function dial(target: Target, host: string, headers: HeaderList): Transport {
  const { name, tls } = target;
  const socket = openSocket(target, OPENED);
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
      if (!(status >= 200 && status < 300)) return void socket.destroy(refusal(name, host, status));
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
