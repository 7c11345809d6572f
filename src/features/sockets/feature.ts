import type { Feature } from "../../jsrpc/feature.js";
import { HostTag } from "../../jsrpc/jsvalue/tags.js";
import { guardAfter } from "../../platform/timers.js";
import { http } from "../http/feature.js";
import { fetcher } from "../http/fetch.js";
import type { TakeWebSocket } from "../http/http-service.js";
import { sendByHttpService } from "../http/http-service.js";
import { abandonStream } from "../streams/stream-values.js";
import { connectVia } from "./connect.js";
import { TunnelSocket } from "./socket.js";
import { readSocket, writeSocket } from "./socket-values.js";
import { toUpgradeResponse } from "./upgrade.js";
import { PortWebSocket } from "./web-socket.js";
import { WebSocketCalls } from "./web-socket-calls.js";
import { Port } from "./web-socket-port.js";

/** How long a callee gets to return by itself once its WebSocket is over. Canceling it could cut off its listeners. */
const LINGER_MS = 1000;

/** WebSockets from a binding's `fetch()`, its `connect()`, and Sockets as values. It brings `http`. */
export const sockets: Feature = {
  name: "sockets",
  needs: [http],
  extend: (next) => ({
    writeExternal(value, out, sending) {
      if (!(value instanceof TunnelSocket)) return next.writeExternal(value, out, sending);
      for (const part of writeSocket(value, out, sending.stubs.handsOver)) sending.add(value, part);
      return true;
    },
    readExternal: (tag, receiving) =>
      tag === HostTag.socket ? readSocket(receiving) : next.readExternal(tag, receiving),
    abandonExternal(value, stubs) {
      if (value instanceof TunnelSocket && stubs.handsOver) abandonStream(value.writable);
      else if (value instanceof PortWebSocket && stubs.handsOver) PortWebSocket.takePort(value).abort();
      else return next.abandonExternal(value, stubs);
      return true;
    },
    membersOf: (destination, options) => ({
      ...next.membersOf(destination, options),
      fetch: fetcher(sendByHttpService(destination, takeWebSocket), destination.link, options),
      connect: connectVia.bind(undefined, destination),
    }),
  }),
};

const takeWebSocket: TakeWebSocket = (upSocket, headers, exchange, respond) => {
  const [port, ours] = Port.pair();
  const end = (): void => exchange.end(undefined);
  const finish = (): void => void exchange.onEnd(guardAfter(LINGER_MS, end));
  const calls = new WebSocketCalls(ours, exchange, finish, end);
  calls.start(upSocket);
  respond(() => toUpgradeResponse(port, headers, exchange.env));
  return calls.inlet;
};
