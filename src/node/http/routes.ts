import { type IncomingMessage, type Server, type ServerResponse, STATUS_CODES } from "node:http";
import type { Socket } from "node:net";
import { ignore } from "../../capnp/capability/capability.js";
import { isTunnelAddress } from "../../features/sockets/tunnel.js";
import { closeGently } from "../net/socket-transport.js";

/** Takes over the socket of a CONNECT or an upgrade. */
export type Tunnel = (request: IncomingMessage, socket: Socket, head: Buffer) => void;

/** Answers on a socket that node:http has let go of, and closes it. */
export function refuse(socket: Socket, status: number, reason: string): void {
  const body = `${reason}\n`;
  const headers = `Connection: close\r\nContent-Type: text/plain\r\nContent-Length: ${Buffer.byteLength(body)}`;
  socket.on("error", ignore).write(`HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\n${headers}\r\n\r\n${body}`);
  closeGently(socket);
}

/** A socket that was taken over now would carry both at once. The answer may be node:http's own, such as a 417. */
function isOwedAnAnswer(socket: Socket): boolean {
  return Boolean((socket as { _httpMessage?: ServerResponse | null })._httpMessage);
}

/** The route that takes whatever no other does. No request has it as its target. */
export const ANY_PATH = " ";

/** Takes a tunnel or a WebSocket for the entrypoint's own handler, if it `applies`. */
export interface Fallback {
  applies(): boolean;
  readonly tunnel: Tunnel;
}

/** One listener for an event of a server, however many services are attached, so that one of them can refuse. */
class Router {
  readonly tunnels = new Map<string, Tunnel>();
  readonly fallbacks = new Set<Fallback>();

  constructor(
    private readonly server: Server,
    private readonly event: "connect" | "upgrade",
  ) {}

  readonly listener: Tunnel = (request, socket, head) => {
    const { server, event, tunnels } = this;
    const { url = "", method, headers } = request;
    const isConnect = event === "connect";
    const fits = isConnect ? isTunnelAddress(url) : method === "GET" && headers.upgrade?.toLowerCase() === "websocket";
    const routed = isConnect ? tunnels.get(url) : fits && (tunnels.get(url.split("?")[0]) ?? tunnels.get(ANY_PATH));
    if (!routed && server.listenerCount(event) > 1) return;
    if (isOwedAnAnswer(socket)) return void socket.destroy();
    const tunnel = routed || (fits && [...this.fallbacks].find((fallback) => fallback.applies())?.tunnel);
    if (tunnel) tunnel(request, socket.on("error", ignore), head);
    else if (isConnect) refuse(socket, 404, "This is not a proxy, and that is not its capnpConnectHost.");
    else this.#giveBack(request, socket, head);
  };

  /** Listens for as long as there is a route. */
  update(): void {
    this.server.off(this.event, this.listener);
    if (this.tunnels.size + this.fallbacks.size > 0) this.server.on(this.event, this.listener);
  }

  /**
   * Any listener makes node:http let go of every request with an Upgrade header, such as curl's offer of h2c. So it
   * is given the socket anew, and reads the request again while nobody listens.
   */
  #giveBack({ method, url, httpVersion, rawHeaders }: IncomingMessage, socket: Socket, head: Buffer): void {
    const lines = rawHeaders.map((part, index) => part + (index % 2 === 0 ? ":" : "\r\n"));
    const again = Buffer.from(`${method} ${url} HTTP/${httpVersion}\r\n${lines.join("")}\r\n`, "latin1");
    this.server.off(this.event, this.listener);
    try {
      this.server.emit("encrypted" in socket ? "secureConnection" : "connection", socket);
      socket.emit("data", Buffer.concat([again, head]));
    } finally {
      this.update();
    }
  }
}

const routers = { connect: new WeakMap<Server, Router>(), upgrade: new WeakMap<Server, Router>() };

function routerOf(server: Server, event: "connect" | "upgrade"): Router {
  const router = routers[event].get(server) ?? new Router(server, event);
  routers[event].set(server, router);
  return router;
}

/** Gives `tunnel` the CONNECTs for a host, or the WebSockets for a path. Returns a function that undoes it. */
export function route(server: Server, event: "connect" | "upgrade", key: string, tunnel: Tunnel): () => void {
  const router = routerOf(server, event);
  const { tunnels } = router;
  if (tunnels.has(key)) {
    const option = event === "connect" ? "capnpConnectHost" : "webSocket.path";
    throw new TypeError(`Another service on this server has the same ${option}. Give each its own.`);
  }
  tunnels.set(key, tunnel);
  router.update();
  return () => {
    if (tunnels.get(key) === tunnel) tunnels.delete(key);
    router.update();
  };
}

/** Like `route`, for what no route takes, on a server that has no other listener for it. The first one wins. */
export function routeRest(server: Server, event: "connect" | "upgrade", fallback: Fallback): () => void {
  const router = routerOf(server, event);
  router.fallbacks.add(fallback);
  router.update();
  return () => {
    router.fallbacks.delete(fallback);
    router.update();
  };
}
