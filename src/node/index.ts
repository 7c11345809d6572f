import * as asyncHooks from "node:async_hooks";
import * as stream from "node:stream";
import * as zlib from "node:zlib";
import { providedBuiltins } from "../platform/builtins.js";

export { connect } from "./connect.js";
export { type ServeOptions, type Server, serve } from "./serve.js";

Object.assign(providedBuiltins, { async_hooks: asyncHooks, stream, zlib });
