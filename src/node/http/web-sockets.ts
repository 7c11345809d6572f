import type { IncomingMessage } from "node:http";
import { isIP, type Socket } from "node:net";
import type { Settings } from "../../jsrpc/stubs/settings.js";
import type { Transport } from "../../transport/transport.js";
import { type WebSocketLike, webSocketTransport } from "../../transport/web-socket.js";
import { ANY_PATH } from "./routes.js";

export interface WebSocketOptions {
  /** The only path that takes WebSockets, such as `"/rpc"`. Default: any. */
  readonly path?: string;
  /** Other origins whose pages may connect, such as `"https://app.example"`, or `"*"` for all. Default: none. */
  readonly origins?: readonly string[] | "*";
}

/** What we use of ws. Naming its own types would make them a dependency of ours. */
interface Upgrader {
  handleUpgrade(
    request: IncomingMessage,
    socket: Socket,
    head: Buffer,
    opened: (webSocket: WebSocketLike) => void,
  ): void;
}

/** Takes RPC connections from browsers. */
export class WebSockets {
  private constructor(
    private readonly upgrader: Upgrader,
    readonly path: string,
    private readonly origins: readonly string[] | "*",
    private readonly warn: Settings["warn"],
  ) {}

  static async load(options: true | WebSocketOptions, { limits, warn }: Settings): Promise<WebSockets> {
    const { path, origins = [], ...others } = options === true ? ({} as WebSocketOptions) : options;
    if (Object.keys(others).length > 0 || (options !== true && typeof options !== "object")) {
      throw new TypeError("webSocket must be true, or an object with the options path and origins.");
    }
    if (path !== undefined && !/^\/[^\s?#]*$/.test(path)) throw new TypeError('webSocket.path must be like "/rpc".');
    if (origins !== "*" && !(Array.isArray(origins) && origins.every(isOrigin))) {
      throw new TypeError(
        'webSocket.origins must be "*", or a list of origins like "https://app.example", without paths.',
      );
    }
    const { WebSocketServer } = await import("ws");
    // ws keeps the bound in 32 bits.
    const maxPayload = Math.min(Math.max(limits.maxFrameBytes, MIN_PAYLOAD_BOUND), 2 ** 31 - 1);
    const upgrader = new WebSocketServer({ noServer: true, clientTracking: false, maxPayload });
    return new WebSockets(upgrader, path ?? ANY_PATH, origins, warn);
  }

  /** Why the page behind this request may not connect, if it may not. Only browsers send Origin. */
  checkOrigin({ headers: { origin, host }, socket }: IncomingMessage): string | undefined {
    if (origin === undefined || this.origins === "*" || this.origins.includes(origin)) return undefined;
    const page = URL.canParse(origin) ? new URL(origin) : undefined;
    const secure = "encrypted" in socket;
    if (page && page.host === host?.toLowerCase() && (!secure || page.protocol === "https:")) {
      // Any site can point its own name at loopback, and would then pass for the same origin.
      const onLoopback = /^(::1|(::ffff:)?127\..*)$/.test(socket.localAddress ?? "");
      const isLocalName = /(^|\.)localhost$|^\[/.test(page.hostname) || isIP(page.hostname) !== 0;
      if (secure || !onLoopback || isLocalName) return undefined;
    }
    return "Pages of this origin may not connect. The server can list it in webSocket.origins.";
  }

  accept(request: IncomingMessage, socket: Socket, head: Buffer, opened: (transport: Transport) => void): void {
    try {
      this.upgrader.handleUpgrade(request, socket, head, (webSocket) => opened(webSocketTransport(webSocket)));
    } catch (cause) {
      socket.destroy();
      this.warn(
        new Error("Another upgrade listener took an RPC WebSocket. It must leave webSocket.path alone.", { cause }),
      );
    }
  }
}

/** One message holds many frames, so a low limit on frames must not refuse it. */
const MIN_PAYLOAD_BOUND = 16 << 20;

function isOrigin(origin: unknown): boolean {
  return typeof origin === "string" && /^[a-z][a-z\d+.-]*:\/\/[^\s/?#*A-Z]+$/.test(origin);
}
