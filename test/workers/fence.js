// A Worker with workerd's own wrapped bindings, in front of an entrypoint that stands for their services.
import { DurableObject, WorkerEntrypoint } from "cloudflare:workers";
import { acceptRpc, EnvGateway as Whole } from "capnp-jsrpc/workers";

const NAMES = ["DB", "CONFIG", "INDEX", "IMAGES", "AI", "LOADER", "API", "ROOMS"];
export const EnvGateway = Whole.only(...NAMES);

export class Room extends DurableObject {}

export class HiddenObject extends DurableObject {}

export class HiddenService extends WorkerEntrypoint {
  _ping() {
    return "pong";
  }
  get tools() {
    return { double: (n) => n * 2 };
  }
  async fetch(request) {
    await request.arrayBuffer();
    const answer = { success: true, meta: {}, results: { columns: ["n"], rows: [[1]] } };
    return Response.json(answer, { headers: { "content-type": "image/png" } });
  }
}

class Session {
  reset() {}
}

class Cursor {
  session = new Session();
  count() {
    return 2;
  }
}

class Shelf {
  seen = new Map([["tea", 1]]);
  bytes = new Uint8Array(1);
  part = new Cursor();
  #items = ["tea"];
  constructor(env) {
    this.inner = { service: env.API };
  }
  items() {
    return this.#items;
  }
  keys() {
    return this.seen.keys();
  }
  open() {
    return new Cursor();
  }
  pick(name) {
    return { found: [this[name]] };
  }
  counter() {
    return () => 3;
  }
  _clear() {
    this.#items.length = 0;
  }
}

let shelf;

export default {
  fetch(request, env) {
    shelf ??= new Shelf(env);
    if (!request.headers.has("upgrade")) {
      return Response.json([[][0], env.CONFIG, shelf.items(), [...shelf.seen], shelf.bytes[0]]);
    }
    return acceptRpc(request, Whole.only(...NAMES, "SHELF"), { env: { ...env, SHELF: shelf }, authorize: () => true });
  },
};
