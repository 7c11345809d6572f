import { createConnection } from "node:net";
import { bindingOver } from "../service/binding.js";
import { Link } from "../service/link.js";
import { type Options, resolveSettings, type Settings } from "../stubs/settings.js";
import type { Service } from "../stubs/types.js";
import type { Transport } from "../transport/transport.js";
import { parseAddress } from "./address.js";
import { SocketTransport } from "./socket-transport.js";

/** A binding to the service at `address`. It dials on first use, and again after a break. */
export function connect<T = unknown>(address: string, options: Options = {}): Service<T> {
  const settings = resolveSettings(options);
  parseAddress(address);
  return bindingOver(new Link(() => dial(address, settings), settings));
}

function dial(address: string, { capnpConnectHost }: Settings): Transport {
  const socket = createConnection({ ...parseAddress(address), noDelay: true });
  const transport = new SocketTransport(socket);
  // Frames follow at once, without waiting for the answer.
  socket.write(`CONNECT ${capnpConnectHost} HTTP/1.1\r\n\r\n`);
  let head = Buffer.alloc(0);
  socket.on("data", function readHead(chunk: Buffer) {
    head = Buffer.concat([head, chunk]);
    const end = head.indexOf("\r\n\r\n");
    if (end < 0) return;
    socket.off("data", readHead);
    const status = head.toString("latin1", 0, head.indexOf("\r\n"));
    if (/^HTTP\/1\.[01] 2/.test(status)) transport.read(head.subarray(end + 4));
    else socket.destroy(new Error(`${address} refused CONNECT ${capnpConnectHost}: ${status}`));
  });
  return transport;
}
