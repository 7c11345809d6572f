import type { Attributes } from "@opentelemetry/api";
import type { CallFacts } from "../features/current-call/call-details.js";

/** `server.address` and `server.port`, as far as they are known. The rest of a URL may hold a token. */
export function serverAttributes({ address = {} }: CallFacts): Attributes {
  const { host, port, path } = typeof address === "string" ? hostOf(address) : address;
  // The name of an abstract socket starts with a NUL, which tools write as @.
  if (path) return { "server.address": path.replace("\0", "@") };
  return host ? { "server.address": host, "server.port": port } : {};
}

function hostOf(url: string): { host?: string; port?: number; path?: undefined } {
  try {
    const { hostname, port, protocol } = new URL(url);
    return {
      host: hostname.replace(/^\[|\]$/g, ""),
      port: Number(port || (/^(ws|http)s:$/.test(protocol) ? 443 : 80)),
    };
  } catch {
    return {};
  }
}
