import { installBridge } from "./workers/accept/bridge.js";

export { type AcceptOptions, acceptRpc } from "./workers/accept/accept.js";
export { EnvGateway } from "./workers/gateway/env-gateway.js";
export { HibernatingRpc } from "./workers/hibernation/hibernating-rpc.js";

installBridge();
