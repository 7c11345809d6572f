import { type IncomingMessage, type Server, STATUS_CODES } from "node:http";
import type { Socket } from "node:net";
import { ignore } from "../../capnp/capability/capability.js";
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

/** The route that takes whatever no other does. No request has it as its target. */
export const ANY_PATH = " ";

/** One listener for an event of a server, however many services are attached, so that one of them can refuse. */
class Router {
  readonly tunnels = new Map<string, Tunnel>();

  constructor(
    private readonly server: Server,
    private readonly event: "connect" | "upgrade",
  ) {}

  readonly listener: Tunnel = (request, socket, head) => {
    const { event, tunnels } = this;
    const { url = "" } = request;
    const isWebSocket = request.headers.upgrade?.toLowerCase() === "websocket";
    const tunnel =
      event === "connect" ? tunnels.get(url) : isWebSocket && (tunnels.get(url.split("?")[0]) ?? tunnels.get(ANY_PATH));
    if (tunnel) tunnel(request, socket.on("error", ignore), head);
    else if (this.server.listenerCount(event) > 1) return;
    else if (event === "connect") refuse(socket, 404, "This is not a proxy, and that is not its capnpConnectHost.");
    else refuse(socket, 404, "No such upgrade is served at this path.");
  };
}

const routers = { connect: new WeakMap<Server, Router>(), upgrade: new WeakMap<Server, Router>() };

/** Gives `tunnel` the CONNECTs for a host, or the WebSockets for a path. Returns a function that undoes it. */
export function route(server: Server, event: "connect" | "upgrade", key: string, tunnel: Tunnel): () => void {
  const router = routers[event].get(server) ?? new Router(server, event);
  const { tunnels, listener } = router;
  if (tunnels.has(key)) {
    const option = event === "connect" ? "capnpConnectHost" : "webSocket.path";
    throw new TypeError(`Another service on this server has the same ${option}. Give each its own.`);
  }
  routers[event].set(server, router);
  if (tunnels.size === 0) server.on(event, listener);
  tunnels.set(key, tunnel);
  return () => {
    if (tunnels.get(key) !== tunnel) return;
    tunnels.delete(key);
    if (tunnels.size === 0) server.off(event, listener);
  };
}
