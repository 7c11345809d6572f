// In place of the one in runtime.js, which serves the library's own objects.
export { serveMethods } from "./capnp/capability/application.js";
export { RpcError, type RpcErrorDetail, type RpcErrorType } from "./capnp/capability/error.js";
export { clientFromPromise } from "./capnp/capability/from-promise.js";
export * from "./capnp/capability/runtime.js";
export { Connection, type ConnectionOptions, type TableSizes } from "./capnp/rpc/connection.js";
export type { DecodeOptions, Format } from "./capnp/wire/formats/formats.js";
export { decode, type EncodeOptions, encode } from "./capnp/wire/formats/messages.js";
export { decodeAll } from "./capnp/wire/formats/sequence.js";
export { fromJson } from "./capnp/wire/json/from-json.js";
export { toJson } from "./capnp/wire/json/to-json.js";
export { has } from "./capnp/wire/unset.js";
export { type ViewOf, view } from "./capnp/wire/view/view.js";
export type { ConnectionLimits } from "./options/connection-limits.js";
export type { Transport } from "./transport/transport.js";
