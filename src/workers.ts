import { installBridge } from "./workers/accept/bridge.js";

export { type AcceptOptions, acceptRpc } from "./workers/accept/accept.js";
export { EnvGateway } from "./workers/gateway/env-gateway.js";

installBridge();
