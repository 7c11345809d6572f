// That entry gives the core Node's streams and async context.
import "./node.js";

export { type StartedWorker, type StartOptions, startWorker } from "./wrangler/start-worker.js";
