import { DurableObject } from "cloudflare:workers";

export { EnvGateway } from "capnp-jsrpc/gateway";

export class Adder extends DurableObject {
  add(a, b) {
    return a + b;
  }
}

export default { fetch: () => new Response() };
