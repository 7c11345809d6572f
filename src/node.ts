import * as asyncHooks from "node:async_hooks";
import * as stream from "node:stream";
import * as zlib from "node:zlib";
import { providedBuiltins } from "./platform/builtins.js";
import { prepareRuntime } from "./platform/prepare.js";

export { remoteEnv } from "./bindings/remote-env.js";
export { type ConnectOptions, connect } from "./node/connect.js";
export { type ConnectCapnpOptions, connectCapnp } from "./node/connect-capnp.js";
export { connectDev, type DevOptions, type DevWorker } from "./node/dev/connect-dev.js";
export { connectDebugPort, type DebugPort } from "./node/dev/debug-port.js";
export type { DurableObjectId, DurableObjectNamespace, DurableObjectStub } from "./node/dev/durable-objects.js";
export { type DevService, type ServeDevOptions, serveDev } from "./node/dev/serve-dev.js";
export type { AuthorizeRequest } from "./node/http/authorize.js";
export { type ServeOptions, type Server, serve } from "./node/serve.js";
export { type ServeCapnpOptions, serveCapnp } from "./node/serve-capnp.js";

Object.assign(providedBuiltins, { async_hooks: asyncHooks, stream, zlib });
prepareRuntime();
