import { once } from "node:events";
import { type AddressInfo, createServer, type Server } from "node:net";
import { Readable, Writable } from "node:stream";
import type { Forward } from "../../bindings/hyperdrive.js";
import { ignore } from "../../capnp/capability/capability.js";
import type { Socket } from "../../jsrpc/stubs/socket-types.js";

const HOST = "127.0.0.1";

/** A port on loopback for each Hyperdrive binding of one Worker, since database drivers open their own sockets. */
export class Forwarders {
  readonly #servers = new Map<string, Promise<Server>>();

  readonly forward: Forward = async (binding, connect) => {
    const server = this.#servers.get(binding) ?? listen(connect);
    this.#servers.set(binding, server);
    return { host: HOST, port: ((await server).address() as AddressInfo).port };
  };

  close(): void {
    for (const server of this.#servers.values()) server.then((open) => open.close(), ignore);
    this.#servers.clear();
  }
}

async function listen(connect: () => Socket): Promise<Server> {
  const server = createServer({ allowHalfOpen: true, noDelay: true }, (client) => {
    const database = connect();
    const cut = (): void => void client.destroy();
    client.on("error", ignore).on("close", () => database.close().catch(ignore));
    (Readable.toWeb(client) as ReadableStream).pipeTo(database.writable).catch(ignore);
    database.readable.pipeTo(Writable.toWeb(client)).then(cut, cut);
  });
  await once(server.listen(0, HOST).unref(), "listening");
  // A connection that could not be accepted fails at its client.
  return server.on("error", ignore);
}
