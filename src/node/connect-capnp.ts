import type { ConnectionOptions as TlsOptions } from "node:tls";
import type { Client } from "../capnp/capability/client.js";
import { checkOptionNames } from "../options/options.js";
import { Connection } from "../plain/connection.js";
import { bareTransport, checkBootstrap, type SocketLimits, socketLimits } from "./capnp-socket.js";
import { parseAddress } from "./net/address.js";
import { explain, openSocket } from "./net/dial.js";
import { clientTls } from "./net/pem.js";

/** Options of `connectCapnp`. */
export interface ConnectCapnpOptions {
  /** Connects with TLS: `true`, or the options of Node's `tls.connect`, such as `ca`, `cert` and `key`. */
  readonly tls?: boolean | TlsOptions;
  /** What the server gets if it asks this end for a bootstrap capability. It is duplicated. */
  readonly bootstrap?: Client;
  readonly limits?: Partial<SocketLimits>;
}

/** A plain Cap'n Proto connection to `address`. It takes calls at once, and fails them if the dial fails. */
export function connectCapnp(address: string | number, options: ConnectCapnpOptions = {}): Connection {
  checkOptionNames(options, ["tls", "bootstrap", "limits"]);
  const { bootstrap } = options;
  const tls = clientTls(options.tls);
  if (bootstrap !== undefined) checkBootstrap(bootstrap);
  const { handshakeTimeoutMs, maxConnections: _, ...limits } = socketLimits(options.limits);
  const name = String(address);
  const target = {
    name,
    address: parseAddress(address),
    tls,
    handshakeTimeoutMs,
  };
  const transport = bareTransport(openSocket(target), (error) => explain(name, error));
  return new Connection(transport, { bootstrap, limits });
}
