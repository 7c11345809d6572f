import type * as Library from "capnp-jsrpc";
import type * as NodeLibrary from "capnp-jsrpc/node";
import { defineService } from "../service.js";

/** A peer on one release of this library. */
export function peerOver(library: typeof Library, node: typeof NodeLibrary) {
  const { Service } = defineService(library);
  return {
    Service,
    serve: async (): Promise<string> => (await node.serve(Service)).address,
    async connect(address: string): Promise<object> {
      const binding = node.connect(address);
      const stub = await binding.target();
      return { binding, stub, items: (count: number) => stub.items(count) };
    },
  };
}
