// The suite's Worker behind `acceptRpc`. The path says how `Service` is served.
import { DurableObject, WorkerEntrypoint } from "cloudflare:workers";
import { stats } from "capnp-jsrpc";
import { acceptRpc, EnvGateway } from "capnp-jsrpc/workers";
import { Service } from "./service.js";
import worker from "./worker.js";

export { EnvGateway, Service };

const accepted = [];
const warnings = [];
// The suite sends values of workerd's full size.
const options = { limits: { maxValueBytes: 32 << 20 }, onWarning: (warning) => warnings.push(String(warning)) };

async function accept(request, target) {
  const response = await acceptRpc(request, target, { ...options, authorize: () => true });
  accepted.push(response);
  return response;
}

/** `Service` as a Durable Object. */
export class Room extends DurableObject {
  fetch(request) {
    if (new URL(request.url).pathname === "/object") return accept(request, this);
    return new Service(this.ctx, this.env).fetch(request);
  }
}
for (let Class = Service; Class !== WorkerEntrypoint; Class = Object.getPrototypeOf(Class)) {
  for (const [name, member] of Object.entries(Object.getOwnPropertyDescriptors(Class.prototype))) {
    if (!Object.hasOwn(Room.prototype, name)) Object.defineProperty(Room.prototype, name, member);
  }
}

function totals() {
  const sum = { questions: 0, answers: 0, imports: 0, exports: 0 };
  for (const tables of accepted.map(stats)) for (const name in sum) sum[name] += tables[name];
  return { ...sum, warnings: warnings.splice(0) };
}

export default {
  fetch(request, env) {
    const { pathname } = new URL(request.url);
    if (pathname === "/stats") return Response.json(totals());
    if (pathname === "/class") return accept(request, Service);
    if (pathname === "/env") return accept(request, EnvGateway);
    if (pathname === "/binding") return accept(request, env.SERVICE);
    if (pathname === "/object-stub") return accept(request, env.ROOMS.getByName("room"));
    if (pathname === "/object") return env.ROOMS.getByName("room").fetch(request);
    return worker.fetch(request, env);
  },
};
