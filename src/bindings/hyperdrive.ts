import type { Socket } from "../jsrpc/stubs/socket-types.js";
import type { Channel } from "./api.js";
import { connectThrough } from "./connect.js";
import type { ApiDescription } from "./protocol.js";

/** Gives an address on this machine whose connections lead to the sockets that `connect` opens. */
export type Forward = (binding: string, connect: () => Socket) => Promise<{ host: string; port: number }>;

export function isHyperdrive({ methods, members }: ApiDescription): boolean {
  return methods.includes("connect") && members.some(([name]) => name === "connectionString");
}

/** Gives a Hyperdrive binding its `connect()`. With `forward`, it also gets a host in place of one that only workerd knows. */
export async function leadToDatabase(api: object, name: string, channel: Channel, forward?: Forward): Promise<void> {
  const hyperdrive = api as { host: string; port: number; connectionString: string; connect(): Socket };
  const address = `${hyperdrive.host}:${hyperdrive.port}`;
  hyperdrive.connect = () => connectThrough(() => channel.lease.use(), address);
  if (!forward) return;
  const { host, port } = await forward(name, hyperdrive.connect);
  const connectionString = hyperdrive.connectionString.replace(`@${address}`, `@${host}:${port}`);
  Object.assign(hyperdrive, { host, port, connectionString }, "ip" in hyperdrive && { ip: host });
}
