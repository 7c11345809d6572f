// A binding and a server last as long as their process. What either kept of a call, even only of its first or last, would too.
import { AsyncLocalStorage } from "node:async_hooks";
import { once } from "node:events";
import {
  currentCall,
  RpcTarget,
  WebSocketPair,
  WorkerEntrypoint,
  webSocketResponse,
  withCallOptions,
} from "capnp-jsrpc";
import { describe, expect, test } from "vitest";
import { bothProtocols, collectUntil, streamOf, textOf } from "../support/link.js";
import { connected, served } from "./support.js";

let watched = new Map();
function watch(name, object) {
  watched.set(name, new WeakRef(object));
  return object;
}

class Api extends WorkerEntrypoint {
  echo(value) {
    watch("the callee's ctx", this.ctx);
    watch("the callee's metadata", currentCall().metadata);
    return watch("the callee's argument", value);
  }
  fail() {
    throw watch("the thrown error", new Error("no"));
  }
  target() {
    return watch("the target", new RpcTarget());
  }
  isAborted(signal) {
    return watch("the callee's signal", signal).aborted;
  }
  async *items() {
    yield watch("the yielded item", {});
  }
  fetch(request) {
    if (request.url.endsWith("/other")) return new Response();
    watch("the handler's request", request);
    if (!request.headers.has("upgrade")) return watch("the handler's response", new Response(request.body));
    const [theirs, ours] = Object.values(new WebSocketPair());
    watch("the handler's WebSocket", ours).accept();
    return webSocketResponse(theirs);
  }
  connect(socket) {
    return watch("the handler's socket", socket).readable.pipeTo(socket.writable);
  }
}

const uses = {
  "a call": async (api) => void watch("the result", await api.echo(watch("the argument", {}))),
  "a failed call": (api) => api.fail().catch((error) => void watch("the rejection", error)),
  "a call with options": async (api) => {
    const { signal } = new AbortController();
    await withCallOptions(api, { signal: watch("the signal", signal), timeoutMs: 1e6, metadata: { a: "b" } }).echo({});
  },
  "a stub": async (api) => watch("the stub", await api.target())[Symbol.dispose](),
  "a stream": (api) => api.echo(watch("the stream", streamOf("bytes"))).then(textOf),
  "a signal": (api) => api.isAborted(watch("the signal", AbortSignal.abort())),
  "a generator": async (api) => {
    for await (const item of api.items()) watch("the item", item);
  },
  "a fetch": async (api) => {
    const init = { method: "POST", body: watch("the body", streamOf("bytes")), duplex: "half" };
    await watch("the response", await api.fetch("http://a.test/", init)).text();
  },
  "a WebSocket": async (api) => {
    const { webSocket } = await api.fetch("http://a.test/", { headers: { upgrade: "websocket" } });
    watch("the WebSocket", webSocket).accept();
    webSocket.close();
    await once(webSocket, "close");
  },
  "a socket": async (api) => {
    const { readable, writable } = watch("the socket", api.connect("echo.test:7"));
    await Promise.all([textOf(readable), streamOf("bytes").pipeTo(writable)]);
  },
};

const ways = [
  ...bothProtocols.map(([protocol, options]) => [`TCP with ${protocol}`, "", options]),
  ["a WebSocket", "ws://", {}],
];

describe.each(ways)("over %s, an open binding and its server", (_, scheme, options) => {
  test.each(Object.keys(uses))("keep nothing of %s that is over", async (use) => {
    watched = new Map();
    const server = await served(Api, { ...options, webSocket: true });
    const api = connected(scheme + server.address, options);
    const storage = new AsyncLocalStorage();
    await storage.run(watch("the caller's async context", {}), uses[use], api);
    // As with Node's own client, a pooled socket has the context of its last request until it has been idle for a while.
    if (use === "a fetch") await (await api.fetch("http://a.test/other")).text();
    await collectUntil(() => expect([...watched].filter(([, ref]) => ref.deref()).map(([name]) => name)).toEqual([]));
    expect(await api.echo({ open: true })).toMatchObject({ open: true });
  });
});
