export { RpcError, type RpcErrorDetail, type RpcErrorType } from "./capnp/capability/error.js";
export * from "./capnp/capability/runtime.js";
export { Connection, type ConnectionOptions, type TableSizes } from "./capnp/rpc/connection.js";
export type { ConnectionLimits } from "./options/connection-limits.js";
export type { Transport } from "./transport/transport.js";
