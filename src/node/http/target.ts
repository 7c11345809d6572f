import type { IncomingMessage } from "node:http";
import type { HeaderList } from "../../features/http/message.js";
import { headersOf } from "./body.js";

/** What a plain request asks for, read once, so that `authorize` and the handler cannot see it differently. */
export interface Target {
  readonly url: URL;
  /** Their Host is that of `url`. */
  readonly headers: HeaderList;
}

/** As in workerd, the host is the caller's and the scheme is the socket's. Undefined if it is malformed. */
export function targetOf(request: IncomingMessage): Target | undefined {
  const { url: asked = "", socket } = request;
  const { host = "localhost" } = request.headers;
  const isWhole = /^https?:\/\//i.test(asked);
  // Anything more in Host could move the path.
  if (!isWhole && (asked[0] !== "/" || !/^[^\s/\\?#@]+$/.test(host))) return undefined;
  const text = isWhole ? asked : `${"encrypted" in socket ? "https" : "http"}://${host}${asked}`;
  if (!URL.canParse(text)) return undefined;
  const url = new URL(text);
  url.hash = "";
  if (url.username || url.password) return undefined;
  const others = headersOf(request).filter(([name]) => name.toLowerCase() !== "host");
  return { url, headers: [["host", url.host], ...others] };
}
