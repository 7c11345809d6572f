export { EnvGateway } from "capnp-jsrpc/gateway";

export default { fetch: () => new Response() };
