// What generated code imports, but for `decode` and `ViewOf`, which that in generated/ does without.
// Code that users have generated depends on each of these, so none may change.
export { AnyPointer, anyPointer } from "../wire/any-pointer.js";
export type { Builder } from "../wire/builder.js";
export {
  type EnumCodec,
  enumOf,
  fromHex,
  listOf,
  nullable,
  type OneOf,
  structOf,
  types,
  whichOf,
} from "../wire/codecs.js";
export type { Codec } from "../wire/layout.js";
export type { Reader } from "../wire/reader.js";
export { ifSet, standIn, textIfSet, withUnsetText } from "../wire/unset.js";
export type { Capability } from "./capability.js";
export {
  anyClient,
  type CallOptions,
  Client,
  type ClientClass,
  type ClientFor,
  clientFor,
  clientOf,
} from "./client.js";
export { type Method, noResults, type Server } from "./method.js";
export type { PendingCall, PipelineOf, PipelineSource } from "./pending-call.js";
export { type CallContext, type Returns, serveMethods } from "./server.js";
export { StructPipeline } from "./struct-pipeline.js";
