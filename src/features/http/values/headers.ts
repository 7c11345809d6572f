import type { Deserializer } from "../../../clone/deserializer.js";
import { dataCloneError, malformed } from "../../../clone/errors.js";
import type { Serializer } from "../../../clone/serializer.js";
import { HostTag } from "../../../jsrpc/jsvalue/tags.js";
import { COMMON_HEADER_NAMES, commonHeaderId } from "./header-names.js";
import { showHeaderValue, unicodeHeaderValue } from "./header-values.js";

const GUARD_NONE = 3;
/** workerd refuses more. */
const MAX_HEADERS = 1024;

export function writeHeaders(headers: Headers, out: Serializer): void {
  const entries = [...headers];
  if (entries.length > MAX_HEADERS) {
    throw dataCloneError(`Headers with ${entries.length} entries are over the limit of ${MAX_HEADERS}.`);
  }
  out.beginHostObject(HostTag.headers);
  out.writeVarint(GUARD_NONE);
  out.writeVarint(entries.length);
  for (const [name, value] of entries) {
    const id = commonHeaderId(name);
    out.writeVarint(id);
    if (id === 0) out.writeHostString(name);
    out.writeHostString(unicodeHeaderValue(value));
  }
}

export function readHeaders(input: Deserializer): Headers {
  // The guard: only a runtime can make Headers immutable.
  input.readVarint();
  const count = input.readVarint();
  if (count > MAX_HEADERS) throw malformed(`Headers with ${count} entries are over the limit of ${MAX_HEADERS}`);
  const headers = new Headers();
  for (let index = 0; index < count; index++) {
    const id = input.readVarint();
    const name = id === 0 ? input.readHostString() : COMMON_HEADER_NAMES[id];
    if (name === undefined) throw malformed(`unknown header id ${id}`);
    headers.append(name, showHeaderValue(input.readHostString()));
  }
  return headers;
}
