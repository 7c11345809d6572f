import type { Server as HttpServer } from "node:http";
import { type AddressInfo, createServer, type Server as NetServer, type Socket } from "node:net";
import { createServer as createTlsServer, type TlsOptions } from "node:tls";
import type { Capability } from "../capnp/capability/capability.js";
import { Client } from "../capnp/capability/client.js";
import { RpcError } from "../capnp/capability/error.js";
import { clientFromPromise } from "../capnp/capability/from-promise.js";
import { Peer } from "../capnp/rpc/peer.js";
import { type CloseOptions, closeTimeout } from "../jsrpc/service/host.js";
import { CLOSING } from "../jsrpc/session/link.js";
import { checkOptionNames } from "../options/options.js";
import { PLAIN } from "../plain/connection.js";
import { Entrance } from "../plain/drain.js";
import { asyncDispose, dispose } from "../platform/dispose.js";
import { NO_ENV, runApplication } from "../platform/env.js";
import { logWarning } from "../platform/globals.js";
import { MAX_TIMER_MS, now } from "../platform/timers.js";
import { bareTransport, checkBootstrap, type SocketLimits, socketLimits } from "./capnp-socket.js";
import { listen } from "./http/listener.js";
import { formatAddress, parseAddress } from "./net/address.js";
import { checkServerTls } from "./net/pem.js";
import { Sockets } from "./net/sockets.js";
import type { Server } from "./serve.js";

/** Options of `serveCapnp`. */
export interface ServeCapnpOptions {
  /** Where to listen. Default `"127.0.0.1:0"`: loopback, on a free port. */
  readonly address?: string | number;
  /** Listens with TLS. These are the options of Node's `tls.createServer`. */
  readonly tls?: TlsOptions;
  readonly limits?: Partial<SocketLimits>;
}

/** Makes one connection's bootstrap capability, and hands it over. What it throws fails that connection's calls. */
type BootstrapFor = (socket: Socket) => Client | PromiseLike<Client>;

/** Serves plain Cap'n Proto. Every connection gets `bootstrap`, which is duplicated, or what that function makes. */
export async function serveCapnp(bootstrap: Client | BootstrapFor, options: ServeCapnpOptions = {}): Promise<Server> {
  checkOptionNames(options, ["address", "tls", "limits"]);
  const { address = "127.0.0.1:0", tls } = options;
  if (typeof bootstrap !== "function") checkBootstrap(bootstrap);
  // Cap'n Proto has no usual port, so an address must name its own.
  parseAddress(address);
  const limits = socketLimits(options.limits);
  const listener = Object.assign(createListener(tls, limits), { maxConnections: limits.maxConnections });
  const front = new Front(listener, typeof bootstrap === "function" ? bootstrap : bootstrap.dup(), limits);
  listener.on("connection", front.sockets.add).on(tls ? "secureConnection" : "connection", front.accept);
  try {
    await listen(listener as HttpServer, address, 0);
  } catch (thrown) {
    await front.close();
    throw thrown;
  }
  listener.on("error", (cause) => logWarning(new Error("A connection could not be accepted.", { cause })));
  return {
    address: formatAddress(listener.address() as AddressInfo | string),
    close: (closeOptions) => front.close(closeOptions),
    [asyncDispose]: () => front.close(),
  };
}

function createListener(tls: TlsOptions | undefined, { handshakeTimeoutMs }: SocketLimits): NetServer {
  if (tls === undefined) return createServer();
  checkServerTls(tls);
  const handshakeTimeout = Math.ceil(Math.min(handshakeTimeoutMs, MAX_TIMER_MS));
  // Node only reports a handshake that has timed out.
  return createTlsServer({ handshakeTimeout, ...tls }).on("tlsClientError", (_, socket) => socket.destroy());
}

/** Lets connections in, and sees them out. */
class Front {
  readonly sockets = new Sockets();
  readonly #peers = new Map<Peer, Entrance>();
  #closing = false;

  /** Takes over `bootstrap`. */
  constructor(
    private readonly listener: NetServer,
    private readonly bootstrap: Client | BootstrapFor,
    private readonly limits: SocketLimits,
  ) {}

  readonly accept = (socket: Socket): void => {
    if (this.#closing) {
      socket.destroy();
      return;
    }
    this.sockets.addSpeaking(socket);
    const transport = bareTransport(socket);
    const entrance = new Entrance(this.#bootstrapFor(socket));
    const peer = new Peer(transport, this.limits, entrance, PLAIN);
    this.#peers.set(peer, entrance);
    peer.onBroken.add(() => this.#peers.delete(peer));
  };

  /** The caller owns the result. */
  #bootstrapFor(socket: Socket): Capability {
    const { bootstrap } = this;
    if (typeof bootstrap !== "function") return bootstrap.$live().dup();
    const made = runApplication(NO_ENV, async () => bootstrap(socket));
    return clientFromPromise(Client, made).$capability;
  }

  async close(options?: CloseOptions): Promise<void> {
    const deadline = now() + closeTimeout(options);
    const closeSockets = this.sockets.prepareClose();
    this.#closing = true;
    if (this.listener.listening) this.listener.close();
    if (typeof this.bootstrap !== "function") this.bootstrap[dispose]();
    const reason = new RpcError("disconnected", CLOSING);
    await Promise.all([...this.#peers].map(([peer, entrance]) => entrance.drain(peer, reason, deadline)));
    await closeSockets(deadline - now());
  }
}
