export { EnvGateway } from "capnp-jsrpc/workers";

export default { fetch: () => new Response() };
