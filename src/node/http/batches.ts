import type { IncomingMessage, ServerResponse } from "node:http";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { ignore } from "../../capnp/capability/capability.js";
import type { Refusal } from "../../features/batches/door.js";
import { BATCH_TYPE } from "../../features/batches/wire.js";
import { answerText } from "./server.js";

export interface BatchOptions {
  /** The path that takes batches, such as `"/rpc"`. Default: any, for what `connectBatch` sends. */
  readonly path?: string;
}

/** Checks the `batches` option, and gives what tells a batch from a request for the `fetch` handler. */
export function batchMatcher(options: true | BatchOptions): (request: IncomingMessage) => boolean {
  const { path, ...others } = options === true ? ({} as BatchOptions) : options;
  if (Object.keys(others).length > 0 || (options !== true && typeof options !== "object"))
    throw new TypeError("batches must be true, or an object with the option path.");
  if (path === undefined)
    return ({ method, headers }) =>
      method === "OPTIONS" ? asksForBatch(headers) : headers["content-type"] === BATCH_TYPE;
  if (!/^\/[^\s?#]*$/.test(path)) throw new TypeError('batches.path must be like "/rpc".');
  return ({ url = "" }) => url.split("?")[0] === path;
}

/** A preflight names only the headers that its request will have. */
function asksForBatch(headers: IncomingMessage["headers"]): boolean {
  return /\bcapnp-jsrpc\b/.test(headers["access-control-request-headers"] ?? "");
}

export function answerBatch(outgoing: ServerResponse, answer: Refusal | ReadableStream<Uint8Array>): void {
  if (!("status" in answer)) {
    outgoing.writeHead(200, { "content-type": BATCH_TYPE, "cache-control": "no-store, no-transform" }).flushHeaders();
    pipeline(Readable.fromWeb(answer as never), outgoing).catch(ignore);
  } else if (answer.status === 204) outgoing.writeHead(204).end();
  else answerText(outgoing.setHeader("connection", "close"), answer.status, answer.text);
}
