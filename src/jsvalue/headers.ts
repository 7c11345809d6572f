import type { Deserializer } from "../clone/deserializer.js";
import { dataCloneError, malformed } from "../clone/errors.js";
import type { Serializer } from "../clone/serializer.js";
import { decodeLatin1, utf8Decoder, utf8Encoder } from "../clone/text.js";
import { COMMON_HEADER_NAMES, commonHeaderId } from "./header-names.js";
import { HostTag } from "./tags.js";

const GUARD_NONE = 3;
/** workerd refuses more. */
const MAX_HEADERS = 1024;

const BEYOND_ASCII = /[\x80-\uffff]/;
const BEYOND_LATIN1 = /[\u0100-\uffff]/;

// A Worker's header values are Unicode and travel as UTF-8, but standard Headers hold only Latin-1. A value that does
// not fit is kept as its bytes, one to a character as fetch() shows them, and goes back as the same bytes.

function encodeHeaderValue(value: string): Uint8Array {
  if (BEYOND_ASCII.test(value) && !BEYOND_LATIN1.test(value)) {
    const bytes = Uint8Array.from(value, (character) => character.charCodeAt(0));
    const text = utf8Decoder.decode(bytes);
    if (BEYOND_LATIN1.test(text) && !text.includes("\ufffd")) return bytes;
  }
  return utf8Encoder.encode(value);
}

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
    const bytes = encodeHeaderValue(value);
    out.writeVarint(bytes.length);
    out.writeBytes(bytes);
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
    const bytes = input.readBytes(input.readVarint());
    const text = utf8Decoder.decode(bytes);
    headers.append(name, BEYOND_LATIN1.test(text) ? decodeLatin1(bytes, 0, bytes.length) : text);
  }
  return headers;
}
