import type { Agent } from "node:http";
import type { ConnectionOptions } from "node:tls";
import { fetcher } from "../features/http/fetch.js";
import { bindingOver } from "../jsrpc/service/binding.js";
import { Link } from "../jsrpc/session/link.js";
import type { Service } from "../jsrpc/stubs/types.js";
import type { Options } from "../options/options.js";
import { resolveSettings } from "../presets/standard.js";
import { HttpClient } from "./http/client.js";
import { connectDial } from "./http/connect-dial.js";
import { type HeadersOption, headerSource } from "./http/headers.js";
import { wayTo } from "./http/way.js";
import { isWebSocketUrl, webSocketDial } from "./http/web-socket-dial.js";
import { parseAddress } from "./net/address.js";
import type { Target } from "./net/dial.js";
import { clientTls } from "./net/pem.js";

/** Options of `connect`. */
export interface ConnectOptions extends Options {
  /** Connects with TLS: `true`, or the options of Node's `tls.connect`, such as `ca`, `cert` and `key`. */
  readonly tls?: boolean | ConnectionOptions;
  /**
   * Sent with the CONNECT request and with every `fetch()`, or with a WebSocket's upgrade, for the server's `authorize`.
   * A function, async or not, is asked each time.
   */
  readonly headers?: HeadersOption;
  /** Makes the sockets, as for Node's `http.request` or `https.request`. With it, the proxy variables are not read. */
  readonly agent?: Agent;
  /** The subprotocols to offer at a ws: or wss: URL. The server must answer with one of them. */
  readonly protocols?: string | readonly string[];
}

/** A binding to the service at `address`, or at a ws: or wss: URL. It dials on first use, and again after a break. */
export function connect<T = unknown>(address: string | number | URL, options: ConnectOptions = {}): Service<T> {
  const settings = resolveSettings(options, ["tls", "headers", "agent", "protocols"]);
  const tls = clientTls(options.tls);
  if (isWebSocketUrl(address)) {
    const link = new Link(webSocketDial(address, options, settings), settings);
    link.scope.address = String(address);
    return bindingOver(link);
  }
  const target: Target = {
    name: String(address),
    address: parseAddress(address as string | number, tls ? 443 : 80),
    tls,
    handshakeTimeoutMs: settings.limits.handshakeTimeoutMs,
  };
  if (options.protocols !== undefined) throw new TypeError("protocols is only for a ws: or wss: URL.");
  const way = wayTo(target, headerSource(options.headers, false), options.agent);
  const link = new Link(() => connectDial(way, settings.capnpConnectHost), settings);
  link.scope.address = target.address;
  const client = new HttpClient(way);
  return bindingOver(link, {
    members: (view) => ({ fetch: fetcher(client.send, link, view) }),
    close: () => client.close(),
  });
}
