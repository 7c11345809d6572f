// A Worker that throws what Cloudflare does past a request's subrequests, and counts its connections.
import { WorkerEntrypoint } from "cloudflare:workers";
import { acceptRpc, EnvGateway } from "capnp-jsrpc/workers";

function spend() {
  throw new Error("Too many subrequests by single Worker invocation.");
}

let connections = 0;

export class Api extends WorkerEntrypoint {
  connections() {
    return connections;
  }
  spend() {
    spend();
  }
  relay() {
    return this.env.API.spend();
  }
  async wrap() {
    await this.env.API.spend().catch((cause) => {
      throw new Error("Failed query", { cause });
    });
  }
  fail() {
    throw new Error("Not Too many subrequests");
  }
  async wait(callback) {
    return await callback();
  }
  fetch() {
    spend();
  }
}

const DB = { prepare() {}, batch: spend };

const handlers = {
  fetch(request, env) {
    if (!request.headers.has("upgrade")) return Response.json(request.cf);
    connections++;
    const targets = { "/class": Api, "/binding": env.API, "/gateway": EnvGateway, "/default": handlers };
    return acceptRpc(request, targets[new URL(request.url).pathname], { env: { ...env, DB }, authorize: () => true });
  },
  queue: (batch) => `queue ran with ${batch.messages}`,
  scheduled: ({ cron }) => `scheduled ran with ${cron}`,
};

export default handlers;
