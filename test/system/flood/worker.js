import { WorkerEntrypoint } from "cloudflare:workers";
import { acceptRpc } from "capnp-jsrpc/workers";
import { withMethods } from "./service.js";

const Api = withMethods(WorkerEntrypoint);

export default { fetch: (request) => acceptRpc(request, Api, { onWarning() {} }) };
