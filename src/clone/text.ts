import { nodeBuffer } from "../platform/text.js";

/** Well under every engine's limit on the number of arguments. */
const CHUNK = 4096;

function fromCodeUnits(units: Uint8Array | Uint16Array): string {
  let text = "";
  for (let start = 0; start < units.length; start += CHUNK) {
    text += Reflect.apply(String.fromCharCode, undefined, units.subarray(start, start + CHUNK));
  }
  return text;
}

// TextDecoder will not do for these: its Latin-1 is Windows-1252, and its UTF-16 replaces lone surrogates.

export function decodeLatin1(bytes: Uint8Array, start: number, end: number): string {
  if (nodeBuffer) return nodeBuffer.from(bytes.buffer, bytes.byteOffset + start, end - start).toString("latin1");
  return fromCodeUnits(bytes.subarray(start, end));
}

export function decodeUtf16(bytes: Uint8Array, start: number, end: number): string {
  if (nodeBuffer) return nodeBuffer.from(bytes.buffer, bytes.byteOffset + start, end - start).toString("utf16le");
  return fromCodeUnits(new Uint16Array(new Uint8Array(bytes.subarray(start, end)).buffer));
}
