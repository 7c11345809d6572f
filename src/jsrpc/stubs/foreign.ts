import type { StubReference } from "./stub.js";

/** The targets and stubs of a runtime that has RPC of its own. */
export interface ForeignRpc {
  /** The base of its targets. Ours are built on it too, so that the runtime takes them. */
  readonly RpcTarget: abstract new () => object;
  /** What stands for `value`, if that is one of its stubs. */
  stubOf(value: unknown): StubReference | undefined;
  /** Whether it gave this disposer to a result, as it does to every object, whatever the callee returned. */
  isBlanketDisposer(disposer: object): boolean;
}

/** Set by the Workers entry. It is shared because an isolate has one runtime, whose objects may turn up in any call. */
export const foreign: { rpc: ForeignRpc | undefined } = { rpc: undefined };
