import { foreign } from "../jsrpc/stubs/foreign.js";
import { stubPrototype } from "../jsrpc/stubs/proxies.js";
import { nativeStubOf } from "./native-stub.js";
import { runtime } from "./runtime.js";

/** Lets workerd's stubs and targets into the library's calls, and the library's into workerd's. */
export function installBridge(): void {
  foreign.rpc = { RpcTarget: runtime.RpcTarget, stubOf: nativeStubOf, isBlanketDisposer };
  // workerd sends a proxy as a stub if it inherits from RpcTarget.
  Object.setPrototypeOf(stubPrototype, runtime.RpcTarget.prototype);
}

/** A bound function has no source either, but it has a name and no prototype. */
function isBlanketDisposer(disposer: object): boolean {
  return "prototype" in disposer && Function.prototype.toString.call(disposer) === "function () { [native code] }";
}
