import { DurableObject, RpcTarget, WorkerEntrypoint } from "cloudflare:workers";
import { acceptRpc } from "capnp-jsrpc/workers";

export { EnvGateway } from "capnp-jsrpc/gateway";

export class Cart extends DurableObject {
  #items = [];
  add(item) {
    this.#items.push(item);
    return `${this.ctx.id.name}'s cart holds ${this.#items.join(" and ")}`;
  }

  fetch() {
    const [theirs, ours] = Object.values(new WebSocketPair());
    this.ctx.acceptWebSocket(ours);
    return new Response(null, { status: 101, webSocket: theirs });
  }

  webSocketMessage(socket, item) {
    socket.send(this.add(item));
  }
}

class Counter extends RpcTarget {
  #count = 0;
  increment() {
    return ++this.#count;
  }
}

export default class Api extends WorkerEntrypoint {
  fetch(request) {
    const authorize = ({ headers }) => headers.get("authorization") === "Bearer demo";
    return acceptRpc(request, Api, { authorize });
  }

  cart(name) {
    return this.env.CART.getByName(name);
  }

  async *countDown(from) {
    for (let number = from; number > 0; number--) yield number;
  }

  slow() {
    return scheduler.wait(10_000);
  }

  counter() {
    return new Counter();
  }

  shout(stream) {
    const upper = new TransformStream({ transform: (text, controller) => controller.enqueue(text.toUpperCase()) });
    return stream.pipeThrough(new TextDecoderStream()).pipeThrough(upper).pipeThrough(new TextEncoderStream());
  }

  async wait(signal) {
    while (!signal.aborted) await scheduler.wait(5);
    return `the Worker saw the abort: ${signal.reason}`;
  }

  async askNode() {
    return `the Worker asked its binding, and it runs on ${await this.env.NODE.runtime()}`;
  }
}
