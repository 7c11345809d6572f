import { installBridge } from "./workers/bridge.js";

export { type AcceptOptions, acceptRpc } from "./workers/accept.js";
export { EnvGateway } from "./workers/env-gateway.js";

installBridge();
