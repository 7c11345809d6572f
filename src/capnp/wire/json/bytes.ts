import { fromHex } from "../codecs.js";

export type Encoding = "base64" | "hex";

/** Well under every engine's limit on the number of arguments. */
const CHUNK = 4096;

export function bytesToText(bytes: Uint8Array, encoding: Encoding): string {
  const parts: string[] = [];
  for (let at = 0; at < bytes.length; at += CHUNK) {
    const chunk = bytes.subarray(at, at + CHUNK);
    if (encoding === "base64") parts.push(String.fromCharCode(...chunk));
    else parts.push(Array.from(chunk, (byte) => byte.toString(16).padStart(2, "0")).join(""));
  }
  return encoding === "base64" ? btoa(parts.join("")) : parts.join("");
}

/** Undefined if the text is not in that encoding. */
export function textToBytes(text: string, encoding: Encoding): Uint8Array | undefined {
  if (encoding === "hex") return text.length % 2 === 0 && !/[^\da-f]/i.test(text) ? fromHex(text) : undefined;
  let characters: string;
  try {
    characters = atob(text.replaceAll("-", "+").replaceAll("_", "/"));
  } catch {
    return undefined;
  }
  const bytes = new Uint8Array(characters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = characters.charCodeAt(i);
  return bytes;
}
