import { acceptRpc, EnvGateway } from "capnp-jsrpc/workers";

export function serveGateway(request, env) {
  const authorize = ({ headers }) => headers.get("authorization") === "Bearer open";
  return acceptRpc(request, EnvGateway, { env, authorize });
}
