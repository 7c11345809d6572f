import { majorVersion } from "../../../platform/globals.js";

/** As in a Worker, these two are undone on arrival and done again on departure. Others pass untouched. */
export function encodingOf(headers: Headers): "gzip" | "brotli" | "identity" {
  const name = headers.get("content-encoding");
  return name === "gzip" ? name : name === "br" ? "brotli" : "identity";
}

/** Whether the runtime's own fetch() has undone a coding that we would not redo, and left its header behind. */
export function hasStaleEncoding({ type, headers }: Response): boolean {
  const codings = headers.get("content-encoding")?.toLowerCase().split(/ *, */);
  const knowsZstd = !(majorVersion("undici") < 7);
  const undone = (coding: string) => /^((x-)?gzip|deflate|br)$/.test(coding) || (coding === "zstd" && knowsZstd);
  return type !== "default" && encodingOf(headers) === "identity" && codings?.every(undone) === true;
}
