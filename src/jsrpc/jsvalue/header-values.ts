import { decodeLatin1 } from "../../clone/text.js";
import { utf8Decoder, utf8Encoder } from "../../platform/text.js";

// A Worker's header values are Unicode and travel as UTF-8, but standard Headers hold only Latin-1. A value that does
// not fit is shown as its bytes, one to a character as fetch() shows them, and goes back as the same bytes.

const BEYOND_ASCII = /[\x80-\uffff]/;
const BEYOND_LATIN1 = /[\u0100-\uffff]/;

/** What standard Headers hold for a Worker's value. */
export function showHeaderValue(text: string): string {
  if (!BEYOND_LATIN1.test(text)) return text;
  const bytes = utf8Encoder.encode(text);
  return decodeLatin1(bytes, 0, bytes.length);
}

/** The Worker's value that is shown so. */
export function unicodeHeaderValue(shown: string): string {
  if (!BEYOND_ASCII.test(shown)) return shown;
  const text = utf8Decoder.decode(Uint8Array.from(shown, (character) => character.charCodeAt(0)));
  return showHeaderValue(text) === shown ? text : shown;
}
