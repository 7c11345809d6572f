import { defineOwn } from "../../clone/built-ins.js";
import type { WorkerWebSocket } from "../../jsrpc/stubs/socket-types.js";
import type { HeaderList } from "../http/message.js";
import { nativeWebSocketPair, PortWebSocket } from "./web-socket.js";
import { ABNORMAL, NO_CODE, Port } from "./web-socket-port.js";

// Responses with status 101, which the standard constructor refuses.

/** A Response that may hold a WebSocket, as a Worker's does. */
export type WebSocketResponse = Response & { readonly webSocket: WorkerWebSocket };

/**
 * What a `fetch` handler returns to accept a WebSocket. `socket` is one end of a `WebSocketPair`, or the `webSocket`
 * of another Response, and must not have been accepted.
 */
export function webSocketResponse(socket: WorkerWebSocket, init?: ResponseInit): WebSocketResponse {
  if (typeof socket?.accept !== "function") {
    throw new TypeError("webSocketResponse() takes one end of a WebSocketPair, or the webSocket of a Response.");
  }
  const { headers, status = 101 } = init ?? {};
  if (status !== 101) throw new RangeError("A Response with a WebSocket has the status 101.");
  if (nativeWebSocketPair() && !(socket instanceof PortWebSocket)) {
    return new Response(null, { status, headers, webSocket: socket } as ResponseInit) as WebSocketResponse;
  }
  const response = new Response(null, { headers, statusText: "Switching Protocols" });
  const members = { status, ok: false, webSocket: socket, clone: refuseClone };
  for (const [name, value] of Object.entries(members)) defineOwn(response, name, value, false);
  return response as WebSocketResponse;
}

function refuseClone(): never {
  throw new TypeError("A Response with a WebSocket cannot be cloned.");
}

/** What `fetch()` gives for an accepted upgrade. Inside workerd it is native, so that a Worker can return it. */
export function toUpgradeResponse(port: Port, headers: HeaderList, env: unknown): Response {
  const Native = nativeWebSocketPair();
  if (!Native) return webSocketResponse(new PortWebSocket(port, env) as WorkerWebSocket, { headers });
  const { 0: theirs, 1: ours } = new Native();
  bridge(ours, port);
  return webSocketResponse(theirs, { headers });
}

/** Takes over the WebSocket of a handler's Response, which may be the runtime's or another copy's. */
export function portOf(socket: WorkerWebSocket): Port {
  if (socket instanceof PortWebSocket) return PortWebSocket.takePort(socket);
  const [near, far] = Port.pair();
  bridge(socket, near);
  return far;
}

/** A WebSocket that is not ours cannot be aborted, so it is closed with this. */
const INTERNAL_ERROR = 1011;

function bridge(socket: WorkerWebSocket, port: Port): void {
  const cut = (): void => socket.close(INTERNAL_ERROR, "The WebSocket's connection was lost.");
  const attempt = (action: () => unknown): undefined => {
    try {
      action();
    } catch (fault) {
      port.abort(fault);
      if (action !== cut) attempt(cut);
    }
  };
  // Older releases have no such property, and give an ArrayBuffer anyway.
  Reflect.set(socket, "binaryType", "arraybuffer");
  socket.accept({ allowHalfOpen: true });
  socket.addEventListener("message", ({ data }) =>
    attempt(() => port.send(typeof data === "string" ? data : new Uint8Array(data as ArrayBuffer))),
  );
  socket.addEventListener("close", ({ code, reason }) =>
    code === ABNORMAL ? port.abort() : port.close({ code, reason }),
  );
  socket.addEventListener("error", () => port.abort());
  port.listen({
    mayStall: false,
    message: (data) => attempt(() => socket.send(data)),
    close: ({ code, reason }) => attempt(() => (code === NO_CODE ? socket.close() : socket.close(code, reason))),
    abort: () => attempt(cut),
  });
}
