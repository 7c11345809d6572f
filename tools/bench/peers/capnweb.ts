import { once } from "node:events";
import type { AddressInfo } from "node:net";
import { newWebSocketRpcSession, RpcTarget } from "capnweb";
import { WebSocket, WebSocketServer } from "ws";
import { defineService } from "../service.js";

// capnweb reads this global's constants, and Node 20 has none.
Object.assign(globalThis, { WebSocket });
const { Target } = defineService({ RpcTarget, WorkerEntrypoint: Object });

export async function serve(): Promise<string> {
  const server = new WebSocketServer({ host: "127.0.0.1", port: 0 });
  server.on("connection", (socket) => newWebSocketRpcSession(socket as never, new Target()));
  await once(server, "listening");
  return `127.0.0.1:${(server.address() as AddressInfo).port}`;
}

export async function connect(address: string): Promise<object> {
  const stub = newWebSocketRpcSession(new WebSocket(`ws://${address}`) as never);
  return { stub, items: (count: number) => stub.itemStream(count) };
}
