import * as library from "capnp-jsrpc";
import * as node from "capnp-jsrpc/node";
import { defineService } from "../service.js";

export const { Service } = defineService(library);

export async function serve(): Promise<string> {
  return (await node.serve(Service)).address;
}

export async function connect(address: string): Promise<object> {
  const binding = node.connect(address);
  const stub = await binding.target();
  return { binding, stub, items: (count: number) => stub.items(count) };
}
