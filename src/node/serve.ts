import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { asyncDispose } from "../platform/dispose.js";
import type { Entrypoint } from "../service/entrypoint.js";
import { type CloseOptions, HOST_OPTIONS, Host, type HostOptions } from "../service/host.js";
import { type Measurable, STATS } from "../service/stats.js";
import { resolveSettings } from "../stubs/settings.js";
import { parseAddress } from "./address.js";
import { SocketTransport } from "./socket-transport.js";

export interface ServeOptions extends HostOptions {
  /** Where to listen. Default `"127.0.0.1:0"`: loopback, on a free port. */
  readonly address?: string;
}

export interface Server extends AsyncDisposable {
  /** Where it listens, as `connect` and workerd's config take it. */
  readonly address: string;
  /** Stops listening, lets running calls and open streams finish up to a deadline, then closes every connection. */
  close(options?: CloseOptions): Promise<void>;
}

/** Serves an entrypoint to Workers and to `connect`. */
export async function serve(entrypoint: Entrypoint, options: ServeOptions = {}): Promise<Server> {
  const settings = resolveSettings(options, [...HOST_OPTIONS, "address"]);
  const host = new Host(entrypoint, settings, options);
  const http = createServer({ requireHostHeader: false, noDelay: true });
  http.on("connect", (request, socket, head) => {
    const transport = new SocketTransport(socket);
    if (request.url !== settings.capnpConnectHost) {
      socket.write("HTTP/1.1 403 Forbidden\r\n\r\n");
      transport.close();
      return;
    }
    socket.write("HTTP/1.1 200 OK\r\n\r\n");
    host.accept(transport.read(head));
  });
  await once(http.listen(parseAddress(options.address ?? "127.0.0.1:0")), "listening");
  const { address, port } = http.address() as AddressInfo;
  const close = async (closeOptions?: CloseOptions): Promise<void> => {
    http.close();
    await host.close(closeOptions);
  };
  const server: Server & Measurable = {
    address: `${address}:${port}`,
    close,
    [asyncDispose]: () => close(),
    [STATS]: () => host.stats(),
  };
  return server;
}
