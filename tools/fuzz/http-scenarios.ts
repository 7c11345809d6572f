// The handlers and the callers' programs for fetch(), WebSockets and tunnels.
import { type Service, type Socket, WebSocketPair, type WorkerWebSocket, webSocketResponse } from "../../src/index.js";
import type { Api, Ledger } from "./scenarios.js";

const textOf = (stream: ReadableStream | null): Promise<string> => new Response(stream).text();

/** Accepts it, and gives its close code. */
function closeOf(socket: WorkerWebSocket): Promise<number> {
  socket.accept();
  return new Promise((resolve) => socket.addEventListener("close", ({ code }) => resolve(code)));
}

export async function handleFetch(request: Request, ledger: Ledger): Promise<Response> {
  if (!request.headers.has("upgrade")) {
    return new Response(`${request.method} ${await ledger.track("reading a body", request.text())}`, {
      statusText: "é",
    });
  }
  const { 0: theirs, 1: ours } = new WebSocketPair();
  void ledger.track("a handler's WebSocket", closeOf(ours));
  ours.onmessage = ({ data }) => ours.send(data);
  return webSocketResponse(theirs, { headers: { "sec-websocket-protocol": "chat" } });
}

export function handleConnect(socket: Socket, ledger: Ledger): Promise<void> {
  return ledger.track("a handler's tunnel", socket.readable.pipeTo(socket.writable));
}

async function converse(socket: Socket): Promise<boolean> {
  const [text] = await Promise.all([textOf(socket.readable), new Response("hi").body?.pipeTo(socket.writable)]);
  await socket.closed;
  return text === "hi";
}

export const HTTP_SCENARIOS: Record<string, (api: Service<Api>) => Promise<boolean>> = {
  async fetch(api) {
    const response = await api.fetch("http://a.test/", {
      method: "FROB",
      body: "hi",
      headers: { a: "é", accept: "b" },
    });
    return (await textOf(response.body)) === "FROB hi";
  },
  async webSocket(api) {
    const { webSocket } = await api.fetch("http://a.test/", { headers: { upgrade: "websocket" } });
    if (!webSocket) return false;
    const closed = closeOf(webSocket);
    for (const message of ["é", Uint8Array.of(1, 2)]) webSocket.send(message);
    webSocket.close(4000, "bye");
    return (await closed) === 4000;
  },
  tunnel: (api) => converse(api.connect("a.test:7", { allowHalfOpen: true })),
  socket: async (api) => converse((await api.echo(api.connect("a.test:7", { allowHalfOpen: true }))) as Socket),
};
