// The service, for Node and for workerd: the two differ only in where the base classes come from.
import { byteStream } from "./workloads.js";

export function defineService({
  RpcTarget,
  WorkerEntrypoint,
  WebSocketPair = globalThis.WebSocketPair,
  webSocketResponse = (webSocket) => new Response(null, { status: 101, webSocket }),
}) {
  class Target extends RpcTarget {
    add(a, b) {
      return a + b;
    }
    echo(value) {
      return value;
    }
    download(chunks) {
      return byteStream(chunks);
    }
    async *items(count) {
      for (let id = 0; id < count; id++) yield { id, name: "item" };
    }
    /** The same for capnweb, whose streams carry objects. */
    itemStream(count) {
      let id = 0;
      return new ReadableStream({
        pull: (out) => (id < count ? out.enqueue({ id: id++, name: "item" }) : out.close()),
      });
    }
    target() {
      return new Target();
    }
    async size(stream) {
      let bytes = 0;
      for await (const chunk of stream) bytes += chunk.length;
      return bytes;
    }
  }
  class Service extends WorkerEntrypoint {
    add(a, b) {
      return a + b;
    }
    target() {
      return new Target();
    }
    fetch(request) {
      if (!request.headers.has("upgrade")) return new Response("Upgrade, please.", { status: 426 });
      const [client, server] = Object.values(new WebSocketPair());
      server.accept();
      server.addEventListener("message", ({ data }) => server.send(data));
      server.addEventListener("close", () => server.close());
      return webSocketResponse(client);
    }
  }
  return { Target, Service };
}
