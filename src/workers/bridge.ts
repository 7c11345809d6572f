import { foreign } from "../jsrpc/stubs/foreign.js";
import { propertyPrototype, stubPrototype } from "../jsrpc/stubs/proxies.js";
import { nativeStubOf } from "./native-stub.js";
import { runtime } from "./runtime.js";
import { isBlanketDisposer } from "./tickets.js";

/** Lets workerd's stubs and targets into the library's calls, and the library's into workerd's. */
export function installBridge(): void {
  foreign.rpc = { RpcTarget: runtime.RpcTarget, stubOf: nativeStubOf, isBlanketDisposer };
  // workerd sends a proxy as a stub, and follows a path through one, if it inherits from RpcTarget.
  for (const prototype of [stubPrototype, propertyPrototype]) {
    Object.setPrototypeOf(prototype, runtime.RpcTarget.prototype);
  }
}
