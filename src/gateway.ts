export { EnvGateway } from "./workers/gateway/env-gateway.js";
