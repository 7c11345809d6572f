// A Worker that serves the stub of a Durable Object, which counts how often it is probed.
import { DurableObject, RpcTarget } from "cloudflare:workers";
import { acceptRpc } from "capnp-jsrpc/workers";

class Seat extends RpcTarget {}

export class Room extends DurableObject {
  #listeners = [];
  #born = crypto.randomUUID();
  #probes = 0;

  get "capnp-jsrpc probe"() {
    return this.#probes++;
  }
  born() {
    return this.#born;
  }
  probes() {
    return this.#probes;
  }
  use(callback) {
    return callback();
  }
  listen(listener) {
    this.#listeners.push(listener.dup());
  }
  dismiss() {
    for (const listener of this.#listeners.splice(0)) listener[Symbol.dispose]();
  }
  sit() {
    return { seat: new Seat() };
  }
  feed() {
    return new ReadableStream({ type: "bytes", pull: () => scheduler.wait(60_000) });
  }
  reset() {
    this.ctx.abort("reset on purpose");
  }
}

export default { fetch: (request, env) => acceptRpc(request, env.ROOMS.getByName(new URL(request.url).pathname)) };
