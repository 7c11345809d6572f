// A Worker that calls a Node server, and passes stubs between that and a native binding.
import { RpcStub, RpcTarget, WorkerEntrypoint } from "cloudflare:workers";
import * as library from "capnp-jsrpc";
import "capnp-jsrpc/workers";

const counterOn = (Base) =>
  class extends Base {
    #count = 0;
    increment() {
      return ++this.#count;
    }
  };

export class Neighbour extends WorkerEntrypoint {
  async twice(counter) {
    await counter.increment();
    return counter.increment();
  }
  async deep({ list: [stub] }) {
    return [await stub.value, await stub.tree.leaf()];
  }
  add(a, b) {
    return a + b;
  }
}

const SCRIPTS = {
  plain: async (node) => [await node.user, await new Response(await node.echo(new Blob(["hi"]).stream())).text()],
  async natives(node, { NEIGHBOUR }) {
    const Counter = counterOn(RpcTarget);
    using stub = new RpcStub(new Counter());
    return [await node.twice(new Counter()), await node.twice(stub), await node.twice(stub), await node.add(NEIGHBOUR)];
  },
  async ours(node, { NEIGHBOUR }) {
    using counter = await node.counter();
    const local = new (counterOn(library.RpcTarget))();
    return [await NEIGHBOUR.twice(counter), await NEIGHBOUR.deep({ list: [counter] }), await NEIGHBOUR.twice(local)];
  },
};

export default {
  async fetch(request, env) {
    const headers = { upgrade: "websocket", authorization: "ada" };
    const { webSocket } = await env.NODE.fetch("http://node/rpc", { headers });
    webSocket.accept();
    using node = library.connectOver(library.webSocketTransport(webSocket));
    return Response.json(await SCRIPTS[new URL(request.url).pathname.slice(1)](node, env).catch(String));
  },
};
