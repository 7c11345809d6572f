import type { Reporter, Source } from "../diagnostics/diagnostics.js";

const normalize = (text: string) => text.replace(/\r\n?/g, "\n");

/** The one place where a file's bytes become text: UTF-8 or UTF-16, marked or not, with any line ending. */
export function decodeSource(path: string, bytes: Uint8Array, reporter: Reporter): Source {
  const encoding = detectEncoding(bytes);
  if (encoding === "UTF-32") reporter.fail(path, "the file is UTF-32 or binary; save it as UTF-8");
  try {
    return { path, text: normalize(new TextDecoder(encoding, { fatal: true }).decode(bytes)) };
  } catch {
    const text = normalize(new TextDecoder(encoding).decode(bytes));
    const start = text.indexOf("\ufffd");
    return reporter.fail(
      { source: { path, text }, start, end: start + 1 },
      `this is not valid ${encoding}, so the file may be in a legacy code page; save it as UTF-8`,
    );
  }
}

/** A schema, like JSON, starts with an ASCII character, so a zero byte gives away UTF-16 that has no byte-order mark. */
export function detectEncoding([first, second, third, fourth]: Uint8Array) {
  if ((first === 0 && second === 0) || (third === 0 && fourth === 0)) return "UTF-32";
  if ((first === 0xff && second === 0xfe) || second === 0) return "UTF-16LE";
  if ((first === 0xfe && second === 0xff) || first === 0) return "UTF-16BE";
  return "UTF-8";
}
