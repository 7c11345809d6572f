// The conformance fixture behind `acceptRpc`. The path says how it is served.
import * as runtime from "cloudflare:workers";
import { stats } from "capnp-jsrpc";
import { acceptRpc, HibernatingRpc } from "capnp-jsrpc/workers";
import { defineFixture } from "../../src/conformance/portable/fixture.ts";

export const { Fixture } = defineFixture(runtime);

export class Room extends runtime.DurableObject {
  open() {
    return Fixture.prototype.open();
  }
  fetch(request) {
    return acceptRpc(request, this);
  }
}

let starts = 0;

export class Sleeper extends Room {
  #rpc = new HibernatingRpc(this);
  #start = ++starts;

  fetch(request) {
    return request.url.endsWith("/stats")
      ? Response.json({ ...stats(this.#rpc), starts: this.#start })
      : this.#rpc.accept(request);
  }
  webSocketMessage(socket, data) {
    this.#rpc.message(socket, data);
  }
  webSocketClose(socket) {
    this.#rpc.close(socket);
  }
}

export default {
  async fetch(request, env) {
    const { pathname } = new URL(request.url);
    if (pathname === "/sleeper" || pathname === "/stats") return env.SLEEPERS.getByName("room").fetch(request);
    if (pathname === "/evict") {
      const { default: unsafe } = await import("workerd:unsafe");
      return Response.json(
        await unsafe.evict(env.SLEEPERS.getByName("room")).then(
          () => true,
          () => false,
        ),
      );
    }
    const room = env.ROOMS.getByName("room");
    if (pathname === "/object") return room.fetch(request);
    return acceptRpc(request, { "/class": Fixture, "/binding": env.FIXTURE, "/object-stub": room }[pathname]);
  },
};
