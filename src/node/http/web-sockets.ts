import type { IncomingMessage } from "node:http";
import type { Socket } from "node:net";
import type { Settings } from "../../jsrpc/feature.js";
import { checkOrigins, type Origins } from "../../jsrpc/service/admission.js";
import { HIGH_WATER } from "../../transport/limits.js";
import type { Transport } from "../../transport/transport.js";
import { maxMessageBytes, overWebSocket, type WebSocketLike } from "../../transport/web-socket.js";
import { DirectWebSocket } from "../net/direct-web-socket.js";
import { ANY_PATH } from "./routes.js";

export interface WebSocketOptions {
  /** The only path that takes WebSockets, such as `"/rpc"`. Default: any. */
  readonly path?: string;
  /** Other origins whose pages may connect, such as `"https://app.example"`, or `"*"` for all. Default: none. */
  readonly origins?: readonly string[] | "*";
}

/** What ws takes for each read that it keeps, beyond its bytes. */
const PIECE_BYTES = 256;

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
    readonly origins: Origins | undefined,
    private readonly warn: Settings["warn"],
  ) {}

  static async load(options: true | WebSocketOptions, { limits, warn }: Settings): Promise<WebSockets> {
    const { path, origins, ...others } = options === true ? ({} as WebSocketOptions) : options;
    if (Object.keys(others).length > 0 || (options !== true && typeof options !== "object")) {
      throw new TypeError("webSocket must be true, or an object with the options path and origins.");
    }
    if (path !== undefined && !/^\/[^\s?#]*$/.test(path)) throw new TypeError('webSocket.path must be like "/rpc".');
    if (origins !== undefined) checkOrigins(origins, "webSocket.origins");
    const { WebSocketServer } = await import("ws");
    const maxPayload = maxMessageBytes(limits.maxFrameBytes);
    const upgrader = new WebSocketServer({ noServer: true, clientTracking: false, maxPayload });
    return new WebSockets(upgrader, path ?? ANY_PATH, origins, warn);
  }

  accept(request: IncomingMessage, socket: Socket, head: Buffer, opened: (transport: Transport) => void): void {
    try {
      this.upgrader.handleUpgrade(request, socket, head, (webSocket) => opened(toTransport(webSocket, socket)));
    } catch (cause) {
      socket.destroy();
      this.warn(
        new Error("Another upgrade listener took an RPC WebSocket. It must leave webSocket.path alone.", { cause }),
      );
    }
  }
}

/** ws gathers a whole message before it hands over any of it. That counts as unread too. */
function toTransport(webSocket: WebSocketLike, socket: Socket): Transport {
  const transport = overWebSocket(webSocket);
  const direct = new DirectWebSocket({ transport, socket });
  let gathered = 0;
  direct.unreadBytes = () => gathered + transport.unreadBytes();
  webSocket.addEventListener("message", () => {
    gathered = 0;
  });
  socket.prependListener("data", ({ length }: Buffer) => {
    gathered += length + PIECE_BYTES;
    if (gathered > HIGH_WATER / 8) direct.onUnread?.();
    // A peer that has been told to go may not go on.
    if (webSocket.readyState > 1 && gathered > HIGH_WATER) socket.destroy();
  });
  return direct;
}
