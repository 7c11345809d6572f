import * as asyncHooks from "node:async_hooks";
import * as stream from "node:stream";
import * as zlib from "node:zlib";
import { providedBuiltins } from "../platform/builtins.js";

export type { AuthorizeRequest } from "./authorize.js";
export { type ConnectOptions, connect } from "./connect.js";
export { connectDebugPort, type DebugPort } from "./debug-port.js";
export { connectDev, type DevOptions, type DevWorker } from "./dev.js";
export type { DurableObjectId, DurableObjectNamespace, DurableObjectStub } from "./durable-objects.js";
export { type ServeOptions, type Server, serve } from "./serve.js";

Object.assign(providedBuiltins, { async_hooks: asyncHooks, stream, zlib });
