import { installBridge } from "./workers/bridge.js";

export { type AcceptOptions, acceptRpc } from "./workers/accept.js";

installBridge();
