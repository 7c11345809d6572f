// What all generated code imports. src/capnp.ts adds what only users' code needs, and lean-runtime.ts what only ours does.
// Code that users have generated depends on each of these, so none may change.
export { AnyPointer, anyPointer } from "../wire/any-pointer.js";
export { type AnyBuilder as Builder, type AnyReader as Reader, structOf, types } from "../wire/any-schema.js";
export {
  type EnumCodec,
  enumOf,
  fromHex,
  listOf,
  nullable,
  type OneOf,
  whichOf,
} from "../wire/codecs.js";
export type { Codec } from "../wire/layout.js";
export { ifSet, standIn, textIfSet, withUnsetText } from "../wire/unset.js";
export type { Capability } from "./capability.js";
export type { CallOptions, ClientClass } from "./client.js";
export { type Method, noResults, type Server } from "./method.js";
export type { PendingCall, PipelineOf, PipelineSource } from "./pending-call.js";
export { anyClient, type ClientFor, clientFor, clientOf, SchemaClient as Client } from "./schema-client.js";
export type { Returns } from "./server.js";
export { StructPipeline } from "./struct-pipeline.js";
