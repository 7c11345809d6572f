import type { Deserializer } from "../../../clone/deserializer.js";
import { dataCloneError } from "../../../clone/errors.js";
import type { Serializer } from "../../../clone/serializer.js";
import { HostTag } from "../../../jsrpc/jsvalue/tags.js";
import { checkBody, checkInit, copyOptions, type Init, keepOptions, readInit, unreadBody } from "./body.js";
import { hasStaleEncoding } from "./content-encoding.js";
import { showStatusText, unicodeHeaderValue } from "./header-values.js";

const WORKER_OPTIONS = ["cf", "encodeBody"];
const NULL_BODY_STATUSES: readonly unknown[] = [204, 205, 304];
const NO_WEB_SOCKET =
  "A Response with a WebSocket cannot be serialized. Return it from a fetch() handler, and ask for it on a binding " +
  "of your own: on one that arrived as a value, fetch() is a call, and cannot upgrade.";

export function writeResponse(response: Response, out: Serializer): void {
  const { status, statusText } = response;
  if (status === 101) throw dataCloneError(NO_WEB_SOCKET);
  const init: Init = {};
  if (status !== 200) init.status = status;
  if (statusText) init.statusText = unicodeHeaderValue(statusText);
  init.headers = hasStaleEncoding(response) ? withoutEncoding(response.headers) : response.headers;
  copyOptions(response, init, WORKER_OPTIONS);
  out.beginHostObject(HostTag.response);
  out.writeValue(unreadBody(response, "Response"));
  out.writeEnvelope(init);
}

function withoutEncoding(headers: Headers): Headers {
  return new Headers([...headers].filter(([name]) => name !== "content-encoding" && name !== "content-length"));
}

export function readResponse(input: Deserializer): Response {
  let body = checkBody(input.readValue());
  const init = checkInit(readInit(input), ["status", "statusText", "encodeBody"]);
  if (typeof init.statusText === "string") init.statusText = showStatusText(init.statusText);
  if (body && (init.status === 0 || NULL_BODY_STATUSES.includes(init.status))) {
    // Some runtimes give these an empty stream, which the standard constructor refuses.
    body.cancel().catch(() => {});
    body = null;
  }
  return init.status === 0 ? Response.error() : keepOptions(new Response(body, init), init, WORKER_OPTIONS);
}
