import { ignore } from "../../capnp/capability/capability.js";
import type { Entrypoint } from "../../jsrpc/session/entrypoint.js";
import type { Socket, SocketOptions } from "../../jsrpc/stubs/socket-types.js";
import { CONNECT_HANDLER } from "./handler.js";

interface Connectable {
  connect(address: string | undefined, options: SocketOptions): Socket;
}

/** For an entrypoint that stands for a binding, whose `connect` is no handler: it passes each tunnel on to that. */
export function relayingTunnels(entrypoint: Entrypoint, binding: object): Entrypoint {
  const relay = async (near: Socket): Promise<void> => {
    const far = (binding as Connectable).connect((await near.opened).localAddress, { allowHalfOpen: true });
    await far.opened;
    // A handler may return without having read everything, which is no failure.
    const up = near.readable.pipeTo(far.writable, { preventCancel: true }).catch(ignore);
    await far.readable.pipeTo(near.writable);
    await up;
  };
  return Object.assign(entrypoint, { [CONNECT_HANDLER]: relay });
}
