import type { StubReference } from "./stub.js";

/** The targets and stubs of a runtime that has RPC of its own, as workerd has. */
export interface NativeRpc {
  /** The base of its targets. Ours are built on it too, so that the runtime takes them. */
  readonly RpcTarget: abstract new () => object;
  /** What stands for `value`, if that is one of its stubs. */
  stubOf(value: unknown): StubReference | undefined;
  /** Whether it gave this disposer to a result, as it does to every object, whatever the callee returned. */
  isBlanketDisposer(disposer: object): boolean;
}

/**
 * Set as `capnp-jsrpc/workers` loads, and read only in this file. It cannot be a feature of one end: `new RpcTarget()`
 * and `new RpcStub(native)` run before any end exists, and that import alone promises to work for every end.
 */
let native: NativeRpc | undefined;

export function useNativeRpc(rpc: NativeRpc): void {
  native = rpc;
}

/** An instance of `Class` that the runtime knows for a target. Undefined if it has no such thing. */
export function constructNativeTarget(Class: abstract new () => object): object | undefined {
  return native && Reflect.construct(native.RpcTarget, [], Class);
}

export function isNativeTarget(value: unknown): boolean {
  return native !== undefined && value instanceof native.RpcTarget;
}

export function nativeStubOf(value: unknown): StubReference | undefined {
  return native?.stubOf(value);
}

/** Whether the runtime gave a result this disposer, which may well have nothing behind it. */
export function isRuntimesDisposer(disposer: object): boolean {
  return native?.isBlanketDisposer(disposer) === true;
}
