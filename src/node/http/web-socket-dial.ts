import type { Agent, IncomingMessage } from "node:http";
import type { Socket } from "node:net";
import type { ConnectionOptions } from "node:tls";
import type { ClientOptions } from "ws";
import { ignore } from "../../capnp/capability/capability.js";
import { lasting } from "../../capnp/capability/error.js";
import type { Dial } from "../../jsrpc/session/link.js";
import type { Limits } from "../../options/limits.js";
import { inNewContext } from "../../platform/async-context.js";
import { maxMessageBytes, overWebSocket, type WebSocketLike } from "../../transport/web-socket.js";
import { addressOf, DialError, dropRawPacket, explain, MAX_HEAD_BYTES, openSocket, type Target } from "../net/dial.js";
import { DirectWebSocket, type OwnWebSocket } from "../net/direct-web-socket.js";
import { Opening } from "../net/opening.js";
import { type HeadersOption, headerSource } from "./headers.js";
import { byAgent, headersFor, type Made, mustWait, tunnelTo, type Way, wayTo } from "./way.js";

const OPENED = "jsrpc-upgraded";

/** Whether `connect` is to reach this address by a WebSocket. */
export function isWebSocketUrl(address: unknown): address is string | URL {
  return (typeof address === "string" || address instanceof URL) && /^wss?:\/\//i.test(String(address));
}

interface DialOptions {
  readonly tls?: boolean | ConnectionOptions;
  readonly headers?: HeadersOption;
  readonly agent?: Agent;
  readonly protocols?: string | readonly string[];
}

/** Checks a ws: or wss: URL and its options, and gives what dials it. */
export function webSocketDial(address: string | URL, options: DialOptions, { limits }: { limits: Limits }): Dial {
  // The address is not quoted, since it may hold a token.
  if (!URL.canParse(String(address))) throw new TypeError("This URL is malformed. Write it as wss://host/path.");
  const url = new URL(address);
  url.hash = "";
  const { tls } = options;
  const secure = url.protocol === "wss:";
  if (tls !== undefined && Boolean(tls) !== secure) {
    throw new TypeError(`The tls option contradicts the URL: wss:// has TLS, and ws:// has none. Change one of them.`);
  }
  const target: Target = {
    name: `${url.protocol}//${url.host}${url.pathname}`,
    address: addressOf(url, secure),
    tls: !secure ? undefined : typeof tls === "object" ? tls : {},
    handshakeTimeoutMs: limits.handshakeTimeoutMs,
  };
  const way = wayTo(target, headerSource(options.headers, true), options.agent);
  const upgrade = {
    url,
    protocols: checkProtocols(options.protocols),
    maxPayload: maxMessageBytes(limits.maxFrameBytes),
  };
  const dial: Dial = () => {
    if (!mustWait(way)) return new DirectWebSocket(open(upgrade, way, undefined));
    const opening = new Opening(way);
    return new AbortableWebSocket(open(upgrade, way, opening), opening);
  };
  // The transport holds promises, which keep the async context that they were made in.
  return () => inNewContext(dial);
}

function checkProtocols(given: DialOptions["protocols"] = []): string[] {
  const protocols = [given].flat();
  const isToken = (name: unknown): boolean => typeof name === "string" && /^[\w!#$%&'*+.^`|~-]+$/.test(name);
  if (protocols.every(isToken) && new Set(protocols).size === protocols.length) return protocols;
  // None is quoted, since one may be a secret.
  throw new TypeError("protocols must be distinct names of letters, digits and !#$%&'*+-.^_`|~.");
}

class AbortableWebSocket extends DirectWebSocket {
  constructor(
    made: Promise<OwnWebSocket>,
    private readonly opening: Opening,
  ) {
    super(made);
  }

  override close(): void {
    this.opening.abort();
    super.close();
  }
}

async function open(
  { url, protocols, maxPayload }: { url: URL; protocols: string[]; maxPayload: number },
  way: Way,
  opening: Opening | undefined,
): Promise<OwnWebSocket> {
  const [{ WebSocket }, headers] = await Promise.all([import("ws"), headersFor(way, opening)]);
  const { name, proxy } = way;
  let socket: Socket | undefined;
  const createConnection = (_: unknown, made: Made): Socket | undefined => {
    socket = proxy && opening ? tunnelTo(way, proxy, opening, made) : openSocket(way, OPENED);
    return socket;
  };
  const webSocket = new WebSocket(url, protocols, {
    ...((way.agent ? byAgent(way) : { createConnection }) as ClientOptions),
    headers: Object.fromEntries(headers),
    maxHeaderSize: MAX_HEAD_BYTES,
    maxPayload,
    perMessageDeflate: false,
  });
  let opened = false;
  if (opening) webSocket.once("upgrade", (response) => (socket = response.socket));
  webSocket.once("open", () => {
    opened = true;
    opening?.done();
    // Bun has a ws of its own, which makes its own socket.
    socket?.emit(OPENED);
  });
  webSocket.once("unexpected-response", (request, response) => request.destroy(refusal(name, response)));
  const transport = overWebSocket(webSocket as WebSocketLike, {
    explain: (cause) => (opened ? explain(name, cause) : explainHandshake(way, cause)),
  });
  opening?.onAbort((reason) => {
    // Left to ws, the error would say only that the WebSocket was closed.
    webSocket.on("error", ignore).emit("error", reason);
    webSocket.terminate();
  });
  return {
    transport,
    get socket() {
      return socket;
    },
  };
}

function explainHandshake({ name, tls }: Target, cause: NodeJS.ErrnoException): Error {
  const advice = `Check that it serves RPC over a WebSocket${tls ? "" : ", and needs no wss://"}.`;
  if (cause.code === "ECONNRESET" || cause.code === "EPIPE") {
    return new DialError(`${name} closed the connection without answering the upgrade. ${advice}`, { cause });
  }
  // ws gives these no code.
  if (/^Server sent .*subprotocol/.test(cause.message)) {
    return lasting(new DialError(`${name} did not agree on a subprotocol. Check the protocols option.`, { cause }));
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
