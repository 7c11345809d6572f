import type { Socket } from "node:net";
import { runConnectHandler, socketFor } from "../../features/handlers/handler.js";
import { HttpExchange } from "../../features/http/exchange.js";
import { Inflow } from "../../features/sockets/tunnel.js";
import type { Destination } from "../../features/streams/endpoints.js";
import type { Hosted } from "../../jsrpc/session/hosted.js";
import { closeGently, cutOff, keepAlive } from "../net/socket-transport.js";
import { pour } from "./body.js";

/** Answers a plain CONNECT with the entrypoint's `connect` handler. Nothing is dialed. */
export function serveTunnel(hosted: Hosted, address: string, socket: Socket, head: Buffer): HttpExchange {
  const { settings, activity, ambientEnv } = hosted;
  const exchange = new HttpExchange(settings, activity, ambientEnv);
  const inflow = new Inflow(exchange);
  const act = (start: (done: (error?: Error | null) => void) => void): Promise<void> =>
    new Promise((resolve, reject) => start((error) => (error ? reject(error) : resolve())));
  const destination: Destination = {
    write: (bytes) => act((done) => socket.write(bytes as Uint8Array, done)),
    close: () => act((done) => socket.end(done)),
    abort: async (reason) => exchange.abort(reason),
  };
  const control = socketFor(address, inflow.source, destination, exchange);

  // Node's TLS sockets close both halves together unless told otherwise.
  socket.allowHalfOpen = true;
  keepAlive(socket.setNoDelay(true).setTimeout(0), settings.limits.silenceTimeoutMs).write("HTTP/1.1 200 OK\r\n\r\n");
  if (head.length > 0) inflow.write(new Uint8Array(head));
  if (socket.readableEnded) inflow.end();
  pour(socket, inflow);
  socket.on("error", (error) => exchange.lose(error));
  socket.on("close", () => (inflow.ended && socket.writableFinished) || exchange.hangUp());
  exchange.onEnd(() => {
    if (exchange.error) cutOff(socket);
    else closeGently(socket);
    const cause = exchange.fault;
    if (cause !== undefined) settings.warn(new Error("A connect() handler failed.", { cause }));
  });
  runConnectHandler(hosted, control, exchange).then(
    () => exchange.end(undefined),
    (thrown) => exchange.abort(thrown),
  );
  return exchange;
}
