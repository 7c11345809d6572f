import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo, Socket } from "node:net";
import { SocketTransport } from "../../node/net/socket-transport.js";
import type { Transport } from "../../transport/transport.js";

/** A listening relay. Closing it cuts its connections. */
export interface Relay {
  readonly address: string;
  close(): void;
}

/** Listens on loopback, and joins each caller that sends CONNECT to a transport from `open`. */
export async function startRelay(open: () => Transport): Promise<Relay> {
  const sockets = new Set<Socket>();
  const server = createServer({ requireHostHeader: false, noDelay: true });
  server.on("connect", (_request, socket: Socket, head) => {
    sockets.add(socket.once("close", () => sockets.delete(socket)));
    socket.write("HTTP/1.1 200 OK\r\n\r\n");
    const [caller, callee] = [new SocketTransport(socket).read(head), open()];
    const close = (): void => {
      caller.close();
      callee.close();
    };
    // However one side ends, the other learns of it by the close.
    Promise.race([pump(caller, callee), pump(callee, caller)]).then(close, close);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    address: `127.0.0.1:${(server.address() as AddressInfo).port}`,
    close() {
      server.close();
      for (const socket of sockets) socket.destroy();
    },
  };
}

async function pump(from: Transport, to: Transport): Promise<void> {
  for (let chunk = await from.receive(); chunk; chunk = await from.receive()) await to.send(chunk);
}
