// @ts-expect-error Its types are the user's to install. Declaring the module here would clash with them.
import * as workers from "cloudflare:workers";

type Class = abstract new (...args: never[]) => object;

/** A native RpcStub. Its other members are the remote object's. */
export interface NativeRpcStub extends Disposable {
  dup(): NativeRpcStub;
}

/** What we use of `cloudflare:workers`. */
export interface Runtime {
  readonly RpcTarget: Class;
  readonly RpcStub: new (target: object) => NativeRpcStub;
  readonly RpcPromise: Class;
  readonly RpcProperty: Class;
  /** Service bindings and the stubs of Durable Objects. */
  readonly ServiceStub: Class;
  readonly WorkerEntrypoint: Class;
  readonly DurableObject: Class;
  readonly env: object;
  readonly exports: object;
  /** These two are in newer releases only. */
  readonly tracing?: unknown;
  readonly cache?: unknown;
  waitUntil(promise: Promise<unknown>): void;
}

/** workerd's own classes, and the Worker's `env`. */
export const runtime: Runtime = workers;

/** A class whose static member by this key is set hands out too much to be served without `authorize`. */
export const NEEDS_AUTHORIZE = Symbol("needs authorize");
