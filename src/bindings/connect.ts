import { ignore } from "../capnp/capability/capability.js";
import { traitsAskedFor } from "../features/sockets/connect.js";
import { SocketControl } from "../features/sockets/socket.js";
import type { Destination, Source } from "../features/streams/endpoints.js";
import type { Socket, SocketAddress, SocketOptions } from "../jsrpc/stubs/socket-types.js";
import { named } from "./outcomes.js";
import type { StubHandle } from "./protocol.js";

type Lend = () => Pick<StubHandle, "tunnel">;

/** The `connect()` of a service binding, an object's stub or Hyperdrive. `lend` lends its handle, for one call. */
export function connectThrough(lend: Lend, address: SocketAddress, options?: SocketOptions | null): Socket {
  const traits = traitsAskedFor(address, options);
  const halves = openHalves(lend, traits.info.remoteAddress as string);
  let cut: { reason: unknown } | undefined;
  const source: Source = {
    async read() {
      const chunk = await (await halves).reader.read();
      // A canceled stream reads as one that has ended.
      if (cut) throw cut.reason;
      return chunk;
    },
    cancel: async (reason) => (await halves).reader.cancel(reason),
  };
  const destination: Destination = {
    write: async (bytes) => (await halves).writer.write(bytes),
    close: async () => (await halves).writer.close(),
    async abort(reason) {
      cut = { reason };
      source.cancel(reason).catch(ignore);
      await (await halves).writer.abort(reason);
    },
  };
  const control = new SocketControl(traits, source, destination);
  halves.then(
    () => control.open(),
    (thrown) => control.fail(thrown),
  );
  return control.socket;
}

async function openHalves(lend: Lend, address: string) {
  const { readable, writable } = await named(["connect"], lend().tunnel(address));
  return { reader: readable.getReader(), writer: writable.getWriter() };
}
