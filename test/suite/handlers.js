// The service's fetch and connect handlers, in workerd and in Node.
import * as workers from "cloudflare:workers";
import { bytes, failingStream, source, textOf, verify } from "./helpers.js";

const WebSocketPair = workers.WebSocketPair ?? globalThis.WebSocketPair;
const webSocketResponse =
  workers.webSocketResponse ?? ((webSocket, init) => new Response(null, { ...init, status: 101, webSocket }));

/** What the handlers saw, by a name that the case chose. Each session has an instance of its own, so it is kept here. */
export const seen = new Map();

/** Accepts a WebSocket, and gives the list that its events go to: text, an array of bytes, or how it closed. */
export function record(socket) {
  const events = [];
  socket.accept({ allowHalfOpen: true });
  socket.addEventListener("message", ({ data }) => {
    events.push(typeof data === "string" ? data : data.byteLength > 99 ? data.byteLength : [...new Uint8Array(data)]);
  });
  socket.addEventListener("close", ({ code, reason, wasClean }) => {
    events.push(wasClean ? { code, reason } : { code, wasClean });
  });
  socket.addEventListener("error", () => {});
  return events;
}

function chat(request, name) {
  const [theirs, ours] = Object.values(new WebSocketPair());
  seen.set(name, record(ours));
  let isClosed = false;
  ours.addEventListener("message", ({ data }) => {
    if (isClosed) return;
    isClosed = data === "close";
    if (isClosed) ours.close(4000, "café ☕");
    else ours.send(data);
  });
  ours.addEventListener("close", ({ wasClean }) => {
    if (isClosed || !wasClean) return;
    ours.send("after your close");
    ours.close(1000, "reply");
  });
  ours.send("welcome");
  const protocol = request.headers.get("sec-websocket-protocol");
  return webSocketResponse(theirs, { headers: protocol ? { "sec-websocket-protocol": protocol } : {} });
}

/** The alphabet, from a source that fills its one buffer anew for each read. */
export function refilling() {
  const letter = Uint8Array.of(96);
  const pull = (controller) => (letter[0]++ < 122 ? controller.enqueue(letter) : controller.close());
  return new ReadableStream({ pull }, { highWaterMark: 0 });
}

const routes = {
  chat: (request, { name }) => chat(request, name),
  relay: (request, _, env) => env.NEXT.fetch(request.url.replace("/relay", "/chat"), request),
  echo: (request) => new Response(request.body),
  status: (_, { status, ...headers }) => new Response(null, { status: Number(status), headers }),
  text: (_, { statusText, ...headers }) => new Response("text", { statusText, headers }),
  failing: () => new Response(failingStream("part")),
  refilled: (_, headers) => new Response(refilling(), { headers }),
  early: () => new Response("too large", { status: 413 }),
  async redirect(request, { status, location }) {
    await request.arrayBuffer();
    return new Response(null, { status: Number(status), headers: { location } });
  },
};

export async function handleFetch(request, env) {
  const { pathname, searchParams } = new URL(request.url);
  const route = routes[pathname.slice(1)];
  if (route) return route(request, Object.fromEntries(searchParams), env);
  const { method, headers } = request;
  return Response.json({ method, pathname, headers: Object.fromEntries(headers), body: await request.text() });
}

const tunnels = {
  echo: (socket) => socket.readable.pipeTo(socket.writable),
  /** Answers only after the caller's half has ended. */
  async shout(socket) {
    const text = await textOf(socket.readable);
    const writer = socket.writable.getWriter();
    await writer.write(bytes(text.toUpperCase()));
    await writer.close();
  },
  /** Ends its own half first. */
  async listen(socket, name) {
    await socket.writable.close();
    seen.set(name, await textOf(socket.readable));
  },
  /** Returns without closing. */
  address: async (socket) => socket.writable.getWriter().write(bytes((await socket.opened).localAddress)),
  download: (socket, size) => source({ size: Number(size) }).stream.pipeTo(socket.writable),
  async count(socket) {
    const count = await verify(socket.readable);
    const writer = socket.writable.getWriter();
    await writer.write(bytes(String(count)));
    await writer.close();
  },
};

/** The address is `kind.argument:port`. */
export async function handleConnect(socket) {
  const [kind, argument] = (await socket.opened).localAddress.split(/[.:]/);
  await tunnels[kind](socket, argument);
}

/** Writes `text`, ends that half, and gives all that comes back. */
export async function converse(socket, text) {
  const writer = socket.writable.getWriter();
  const [answer] = await Promise.all([textOf(socket.readable), writer.write(bytes(text)).then(() => writer.close())]);
  return answer;
}
