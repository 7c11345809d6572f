import { DurableObject, WorkerEntrypoint } from "cloudflare:workers";
import { promiseArguments } from "capnp-jsrpc";
import { acceptRpc, HibernatingRpc } from "capnp-jsrpc/workers";
import { withMethods } from "./service.js";

const features = [promiseArguments];

export class Api extends withMethods(WorkerEntrypoint) {}

export class Room extends withMethods(DurableObject) {
  #rpc = new HibernatingRpc(this, { features });

  fetch(request) {
    if (request.url.endsWith("/sleeper")) return this.#rpc.accept(request);
    return acceptRpc(request, this, { features, batches: true });
  }
  webSocketMessage(socket, data) {
    return this.#rpc.message(socket, data);
  }
  webSocketClose(socket) {
    return this.#rpc.close(socket);
  }
}

export default {
  fetch(request, env) {
    const place = new URL(request.url).pathname.slice(1);
    if (place === "object" || place === "sleeper") return env.ROOMS.getByName(place).fetch(request);
    if (place === "plain-binding") return acceptRpc(request, env.API);
    if (place === "plain") return acceptRpc(request, Api);
    const authorize = ({ headers }) => headers.get("authorization") !== "nobody";
    const options = { features, batches: true, authorize, origins: ["https://friend.test"] };
    return acceptRpc(request, place === "binding" ? env.API : Api, options);
  },
};
