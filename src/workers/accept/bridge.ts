import { useNativeRpc } from "../../jsrpc/stubs/native.js";
import { propertyPrototype, stubPrototype } from "../../jsrpc/stubs/proxies.js";
import { runtime } from "../runtime.js";
import { referenceToNative } from "./native-stub.js";

/** Lets workerd's stubs and targets into the library's calls, and the library's into workerd's. */
export function installBridge(): void {
  useNativeRpc({ RpcTarget: runtime.RpcTarget, stubOf: referenceToNative, isBlanketDisposer });
  // workerd sends a proxy as a stub, and follows a path through one, if it inherits from RpcTarget.
  for (const prototype of [stubPrototype, propertyPrototype]) {
    Object.setPrototypeOf(prototype, runtime.RpcTarget.prototype);
  }
}

/** Whether workerd made this disposer. A bound function has no source either, but it has no prototype. */
function isBlanketDisposer(disposer: object): boolean {
  if (!("prototype" in disposer)) return false;
  return Function.prototype.toString.call(disposer) === "function () { [native code] }";
}
