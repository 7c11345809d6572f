import type { IncomingMessage } from "node:http";
import type { Socket } from "node:net";
import type { ConnectionOptions } from "node:tls";
import { lasting } from "../../capnp/capability/error.js";
import type { HeaderList } from "../../features/http/message.js";
import type { Dial } from "../../jsrpc/session/link.js";
import type { Limits } from "../../options/limits.js";
import { inNewContext } from "../../platform/async-context.js";
import { maxMessageBytes, overWebSocket, type WebSocketLike } from "../../transport/web-socket.js";
import { DialError, dropRawPacket, explain, MAX_HEAD_BYTES, openSocket, type Target } from "../net/dial.js";
import { DirectWebSocket, type OwnWebSocket } from "../net/direct-web-socket.js";

const OPENED = "jsrpc-upgraded";

/** Whether `connect` is to reach this address by a WebSocket. */
export function isWebSocketUrl(address: unknown): address is string | URL {
  return (typeof address === "string" || address instanceof URL) && /^wss?:\/\//i.test(String(address));
}

/** Checks a ws: or wss: URL, and gives what dials it. */
export function webSocketDial(
  address: string | URL,
  tls: boolean | ConnectionOptions | undefined,
  headers: HeaderList,
  { limits }: { limits: Limits },
): Dial {
  // The address is not quoted, since it may hold a token.
  if (!URL.canParse(String(address))) throw new TypeError("This URL is malformed. Write it as wss://host/path.");
  const url = new URL(address);
  url.hash = "";
  const secure = url.protocol === "wss:";
  if (tls !== undefined && Boolean(tls) !== secure) {
    throw new TypeError(`The tls option contradicts the URL: wss:// has TLS, and ws:// has none. Change one of them.`);
  }
  const own = headers.find(([name]) => name.startsWith("sec-websocket-"));
  if (own) throw new TypeError(`headers cannot set ${own[0]}, which belongs to the connection.`);
  const target: Target = {
    name: `${url.protocol}//${url.host}${url.pathname}`,
    address: { host: url.hostname.replace(/^\[|\]$/g, ""), port: Number(url.port || (secure ? 443 : 80)) },
    tls: !secure ? undefined : typeof tls === "object" ? tls : {},
    handshakeTimeoutMs: limits.handshakeTimeoutMs,
  };
  const dial: Dial = () => new DirectWebSocket(open(url, target, headers, maxMessageBytes(limits.maxFrameBytes)));
  // The transport holds promises, which keep the async context that they were made in.
  return () => inNewContext(dial);
}

async function open(url: URL, target: Target, headers: HeaderList, maxPayload: number): Promise<OwnWebSocket> {
  const { WebSocket } = await import("ws");
  const { name } = target;
  let socket: Socket | undefined;
  const webSocket = new WebSocket(url, {
    createConnection() {
      socket = openSocket(target, OPENED);
      return socket;
    },
    headers: Object.fromEntries(headers),
    maxHeaderSize: MAX_HEAD_BYTES,
    maxPayload,
    perMessageDeflate: false,
  });
  let opened = false;
  webSocket.once("open", () => {
    opened = true;
    // Bun has a ws of its own, which makes its own socket.
    socket?.emit(OPENED);
  });
  webSocket.once("unexpected-response", (request, response) => request.destroy(refusal(name, response)));
  const transport = overWebSocket(webSocket as WebSocketLike, {
    explain: (cause) => (opened ? explain(name, cause) : explainHandshake(target, cause)),
  });
  return { transport, socket };
}

function explainHandshake({ name, tls }: Target, cause: NodeJS.ErrnoException): Error {
  const advice = `Check that it serves RPC over a WebSocket${tls ? "" : ", and needs no wss://"}.`;
  if (cause.code === "ECONNRESET" || cause.code === "EPIPE") {
    return new DialError(`${name} closed the connection without answering the upgrade. ${advice}`, { cause });
  }
  if (!cause.code?.startsWith("HPE_")) return explain(name, cause);
  dropRawPacket(cause);
  return lasting(new DialError(`${name} did not answer the upgrade in HTTP. ${advice}`, { cause }));
}

function refusal(name: string, { statusCode: status = 0 }: IncomingMessage): Error {
  const isPassing = status === 408 || status === 429 || status >= 500;
  let advice = ". Check the path, and that it is served by acceptRpc or by the webSocket option of serve.";
  if ([401, 403, 407].includes(status)) advice = ": this caller is not authorized. Check the headers and tls options.";
  else if (status >= 300 && status < 400) advice = ": redirects are not followed. Connect to the final URL.";
  else if (status === 500) advice = ": its handler failed. See the server's log.";
  else if (isPassing) advice = ": it is unavailable for now. Try again.";
  const error = Object.assign(new DialError(`${name} refused the WebSocket with status ${status}${advice}`), {
    status,
  });
  return isPassing ? error : lasting(error);
}
