import { decodeLatin1 } from "../../../clone/text.js";
import { isWorkerd } from "../../../platform/globals.js";
import { utf8Decoder, utf8Encoder } from "../../../platform/text.js";

// A Worker's header values are Unicode and travel as UTF-8, but standard Headers hold only Latin-1. A value that does
// not fit is shown as its bytes, one to a character as fetch() shows them, and goes back as the same bytes. Inside
// workerd everything fits.

const BEYOND_ASCII = /[\x80-\uffff]/;
const BEYOND_LATIN1 = /[\u0100-\uffff]/;

/** What standard Headers hold for a Worker's value. */
export function showHeaderValue(text: string): string {
  return !isWorkerd && BEYOND_LATIN1.test(text) ? bytesOf(text) : text;
}

/** The Worker's value that is shown so. */
export function unicodeHeaderValue(shown: string): string {
  if (isWorkerd || !BEYOND_ASCII.test(shown)) return shown;
  const text = textOf(shown);
  return showHeaderValue(text) === shown ? text : shown;
}

/** What plain HTTP carries for a value, one byte to a character: UTF-8, as a Worker sends. */
export function toHeaderBytes(shown: string): string {
  return BEYOND_ASCII.test(shown) ? bytesOf(unicodeHeaderValue(shown)) : shown;
}

/** How a value that came by plain HTTP is shown. Bytes that are not UTF-8 are taken as Latin-1. */
export function fromHeaderBytes(bytes: string): string {
  if (isWorkerd || !BEYOND_ASCII.test(bytes)) return bytes;
  const text = textOf(bytes);
  return BEYOND_LATIN1.test(text) ? bytes : text;
}

/** What a Response can hold for a status text. */
export function showStatusText(text: string): string {
  return showHeaderValue(text).replace(/[^\t -~\x80-\uffff]/g, " ");
}

function bytesOf(text: string): string {
  const bytes = utf8Encoder.encode(text);
  return decodeLatin1(bytes, 0, bytes.length);
}

function textOf(bytes: string): string {
  return utf8Decoder.decode(Uint8Array.from(bytes, (character) => character.charCodeAt(0)));
}
