export { RpcError, type RpcErrorDetail, type RpcErrorType } from "./capability/error.js";
export * from "./capability/runtime.js";
export { Connection, type ConnectionOptions, type TableSizes } from "./rpc/connection.js";
export type { ConnectionLimits } from "./rpc/limits.js";
export type { Transport } from "./transport/transport.js";
