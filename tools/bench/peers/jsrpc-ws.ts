import * as node from "capnp-jsrpc/node";
import { connect as connectTo, Service } from "./jsrpc.js";

export async function serve(): Promise<string> {
  return (await node.serve(Service, { webSocket: true })).address;
}

export function connect(address: string): Promise<object> {
  return connectTo(`ws://${address}`);
}
