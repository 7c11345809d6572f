import { connectDial } from "../../src/node/http/connect-dial.js";
import { parseAddress } from "../../src/node/net/address.js";

/** A transport to the RPC socket of a workerd or of `serve`. */
export function tunnelTo(address: string) {
  return connectDial(
    { name: address, address: parseAddress(address), handshakeTimeoutMs: 10_000, headers: [] },
    "jsrpc",
  );
}
