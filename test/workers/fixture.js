// The conformance fixture behind `acceptRpc`. The path says how it is served.
import * as runtime from "cloudflare:workers";
import { acceptRpc } from "capnp-jsrpc/workers";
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

export default {
  fetch(request, env) {
    const { pathname } = new URL(request.url);
    const room = env.ROOMS.getByName("room");
    if (pathname === "/object") return room.fetch(request);
    return acceptRpc(request, { "/class": Fixture, "/binding": env.FIXTURE, "/object-stub": room }[pathname]);
  },
};
