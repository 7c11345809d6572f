import { NEVER_COPIED } from "../jsvalue/tags.js";
import { constructNativeTarget, isNativeTarget, nativeStubOf } from "./native.js";
import { referenceOf } from "./reference.js";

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
    return (constructNativeTarget(new.target) ?? this) as RpcTarget;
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

/** Whether this is an RpcTarget, or a function that is not a stub or one of our other proxies. */
export function isTarget(value: unknown): value is object {
  if (typeof value !== "function") return isTargetInstance(value);
  return referenceOf(value) === undefined && !nativeStubOf(value);
}

export function isTargetInstance(value: unknown): value is RpcTarget {
  return (value as { [TARGET]?: boolean } | undefined)?.[TARGET] === true || isNativeTarget(value);
}
