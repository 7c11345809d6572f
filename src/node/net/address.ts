import { type AddressInfo, isIPv6 } from "node:net";
import { withoutSecrets } from "../../platform/urls.js";

/** Where a socket is, as node:net takes it. A missing `host` means every interface. */
export type Address = { host?: string; port: number; path?: undefined } | { path: string; host?: undefined };

const FORMS = "Write host:port, [IPv6]:port, *:port, a port alone, unix:PATH or unix-abstract:NAME.";
/** The size of `sun_path`, less its terminator. Node would cut a longer path short without a word. */
const MAX_PATH_BYTES = process.platform === "darwin" ? 103 : 107;

/** Reads an address as workerd's config spells it. A port alone is on loopback. */
export function parseAddress(address: string | number, defaultPort?: number): Address {
  const text = String(address);
  const refuse = (cause: string): never => {
    throw new TypeError(`${JSON.stringify(withoutSecrets(text))} is not an address: ${cause}. ${FORMS}`);
  };
  if (text.includes("://") && !text.startsWith("unix")) refuse(`it is a URL. ${insteadOf(text)}`);
  if (typeof address !== "string" && typeof address !== "number") refuse("it is not a string");

  const unix = /^unix(-abstract)?:(.*)$/s.exec(text);
  if (unix) {
    const [, abstract, name] = unix;
    if (name === "" || name.includes("\0")) refuse("its path is empty or holds a NUL");
    if (Buffer.byteLength(name) > MAX_PATH_BYTES) refuse(`its path is longer than ${MAX_PATH_BYTES} bytes`);
    // Node would take a path of digits for a port.
    return { path: abstract ? `\0${name}` : Number.isNaN(Number(name)) ? name : `./${name}` };
  }

  const whole = /^\d+$/.test(text) ? `127.0.0.1:${text}` : isIPv6(text) ? `[${text}]` : text;
  const [, ipv6, name, digits] = /^(?:\[(.+)\]|(\*|[\w.-]+))(?::(\d+))?$/.exec(whole) ?? refuse("it has no known form");
  if (ipv6 !== undefined && !isIPv6(ipv6)) refuse("only an IPv6 address goes in brackets");
  // A single word without a port is more often a Worker's name than a host's.
  const isHost = ipv6 !== undefined || /\.|^\*$|^localhost$/.test(name);
  const port = digits === undefined ? ((isHost ? defaultPort : undefined) ?? refuse("it has no port")) : Number(digits);
  if (port > 65535) refuse("ports end at 65535");
  return name === "*" ? { port } : { host: ipv6 ?? name, port };
}

/** What to write for a URL, by either way of reaching its server. */
function insteadOf(text: string): string {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  const isKnown = url && /^(http|ws)s?:$/.test(url.protocol);
  const { protocol, host, hostname, port, pathname } = isKnown ? url : new URL("wss://host/path");
  const isSecure = protocol === "https:" || protocol === "wss:";
  const socket = `${hostname}:${port || (isSecure ? 443 : 80)}${isSecure ? " with the tls option" : ""}`;
  return `For a WebSocket, give connect() ${isSecure ? "wss" : "ws"}://${host}${pathname}. For a socket, write ${socket}`;
}

export function formatAddress(address: AddressInfo | string): string {
  if (typeof address === "string") return address[0] === "\0" ? `unix-abstract:${address.slice(1)}` : `unix:${address}`;
  const { address: host, port } = address;
  return host === "::" ? `*:${port}` : isIPv6(host) ? `[${host}]:${port}` : `${host}:${port}`;
}
