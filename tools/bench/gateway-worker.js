// Both libraries in one Worker, each serving the same native target.
import * as workers from "cloudflare:workers";
import { acceptRpc } from "capnp-jsrpc/workers";
import { newWorkersRpcResponse } from "capnweb";
import { defineService } from "./service.js";

const { Target } = defineService(workers);

export default {
  fetch(request) {
    if (request.url.endsWith("/capnweb")) return newWorkersRpcResponse(request, new Target());
    return acceptRpc(request, new Target());
  },
};
