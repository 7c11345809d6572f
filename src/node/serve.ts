import type { Server as HttpServer } from "node:http";
import type { TlsOptions } from "node:tls";
import { getHeapStatistics } from "node:v8";
import { Batches } from "../features/batches/serve.js";
import { attempt } from "../jsrpc/jsvalue/instances.js";
import { checkOrigins } from "../jsrpc/service/admission.js";
import { memoryLimit } from "../jsrpc/service/budget.js";
import { type CloseOptions, HOST_OPTIONS, Host, type HostOptions } from "../jsrpc/service/host.js";
import { checkFeatures } from "../jsrpc/service/settings.js";
import type { Measurable } from "../jsrpc/service/stats.js";
import { STATS } from "../jsrpc/service/stats.js";
import type { Entrypoint } from "../jsrpc/session/entrypoint.js";
import { asyncDispose } from "../platform/dispose.js";
import { resolveSettings } from "../presets/standard.js";
import type { Authorize } from "./http/authorize.js";
import { type BatchOptions, batchMatcher } from "./http/batches.js";
import { Front } from "./http/front.js";
import { createListener, listen } from "./http/listener.js";
import { type WebSocketOptions, WebSockets } from "./http/web-sockets.js";
import { formatAddress } from "./net/address.js";

/** Options of `serve`. */
export interface ServeOptions extends HostOptions {
  /** Where to listen. Default `"127.0.0.1:0"`: loopback, on a free port. */
  readonly address?: string | number;
  /** Listens with TLS. These are the options of Node's `tls.createServer`. */
  readonly tls?: TlsOptions;
  /** An HTTP or HTTPS server to attach to, in place of `address` and `tls`. It stays yours to start and to close. */
  readonly server?: HttpServer;
  /** Decides on each connection, plain HTTP request and tunnel, before anything more is read from it. */
  readonly authorize?: Authorize;
  /** Also takes RPC over WebSockets, for browsers. */
  readonly webSocket?: boolean | WebSocketOptions;
  /** Also takes the calls of `connectBatch`, by POST. */
  readonly batches?: boolean | BatchOptions;
  /** Other origins whose pages may open a WebSocket or send a batch, such as `"https://app.example"`, or `"*"`. Default: none. */
  readonly origins?: readonly string[] | "*";
  /** Short for `limits.maxConnections`: how many sockets may be open at once. */
  readonly maxConnections?: number;
}

const SERVE_OPTIONS = ["address", "tls", "server", "authorize", "webSocket", "batches", "origins", "maxConnections"];

/** A listening service. Disposing of it closes it. */
export interface Server extends AsyncDisposable {
  /** Where it listens, as `connect` and workerd's config take it. */
  readonly address: string;
  /**
   * Stops listening, lets running calls, fetches and streams finish up to a deadline, then closes every connection.
   * A second call with a shorter deadline hurries the first.
   */
  close(options?: CloseOptions): Promise<void>;
}

/** Serves an entrypoint to Workers and to `connect`. */
export async function serve(entrypoint: Entrypoint, options: ServeOptions = {}): Promise<Server> {
  const batches = options?.batches ? { takes: batchMatcher(options.batches), feature: new Batches() } : undefined;
  const featured = batches ? { ...options, features: [...checkFeatures(options.features), batches.feature] } : options;
  const settings = resolveSettings(withMaxConnections(featured), [...HOST_OPTIONS, ...SERVE_OPTIONS], {
    maxMemoryBytes: memoryLimit(Math.floor(availableMemory() / 3), options?.limits),
  });
  const { address, tls, server: attached, authorize, webSocket, origins } = options;
  if (origins !== undefined) checkOrigins(origins, "origins");
  if (authorize !== undefined && typeof authorize !== "function") throw new TypeError("authorize must be a function.");
  if (attached !== undefined && typeof attached?.address !== "function") {
    throw new TypeError("server must be a server of node:http or node:https, such as app.listen() returns.");
  }
  if (attached && (address !== undefined || tls !== undefined)) {
    throw new TypeError("With server, that server decides the address and TLS. Leave out address and tls.");
  }
  const host = new Host(entrypoint, settings, options);
  const webSockets = webSocket ? await WebSockets.load(webSocket, settings) : undefined;
  const http = attached ?? createListener(tls, settings.limits.handshakeTimeoutMs);
  const front = new Front(host, http, !attached, { authorize, webSockets, batches, origins });
  front.open();
  if (!attached) {
    await listen(http, address ?? "127.0.0.1:0", tls ? 443 : 80);
    http.on("error", (cause) => settings.warn(new Error("A connection could not be accepted.", { cause })));
  }

  let known = http.address();
  const server: Server & Measurable = {
    get address() {
      known = http.address() ?? known;
      if (!known) throw new Error("The attached server has no address until it listens.");
      return formatAddress(known);
    },
    close: (closeOptions) => front.close(closeOptions),
    [asyncDispose]: () => front.close(),
    [STATS]: () => host.stats(),
  };
  return server;
}

/** The most that this process can hold: its heap's limit, or its container's if that is lower and Deno may ask. */
function availableMemory(): number {
  return Math.min(getHeapStatistics().heap_size_limit, attempt(() => process.constrainedMemory()) || Infinity);
}

function withMaxConnections(options: ServeOptions): ServeOptions {
  const maxConnections = options?.maxConnections;
  if (maxConnections === undefined) return options;
  if (options.limits?.maxConnections !== undefined)
    throw new TypeError("Give maxConnections once: in limits, or beside it.");
  return { ...options, limits: { ...options.limits, maxConnections } };
}
