import { NEVER_COPIED } from "../jsvalue/host-types/tags.js";
import { foreign } from "./foreign.js";

/** The targets of every copy of this package have this key, since a target needs nothing else of its copy. */
export const TARGET = Symbol.for("capnp-jsrpc.RpcTarget");

/**
 * The base of classes whose instances are passed by reference. The other side receives a stub, through which it
 * reaches the methods and getters of the class, and no own property.
 */
export abstract class RpcTarget {
  /** For the type checker only. It is Cloudflare's brand, so that each side's types recognize the other's targets. */
  declare __RPC_TARGET_BRAND: never;

  constructor() {
    // biome-ignore lint/correctness/noConstructorReturn: workerd knows its targets by how they were constructed.
    if (foreign.rpc) return Reflect.construct(foreign.rpc.RpcTarget, [], new.target);
  }

  /** @internal */
  get [NEVER_COPIED](): true {
    return true;
  }

  /** @internal */
  get [TARGET](): boolean {
    return true;
  }
}
