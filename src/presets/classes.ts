import { isPlainObject } from "../clone/built-ins.js";
import {
  promisePrototype,
  propertyPrototype,
  servicePrototype,
  stubPrototype,
  stubProxy,
} from "../jsrpc/stubs/proxies.js";
import { StubReference, stubOf } from "../jsrpc/stubs/stub.js";
import { isTarget } from "../jsrpc/stubs/target.js";
import { serveTarget } from "../jsrpc/stubs/target-server.js";
import type { Pipelined, Property, Service, Stub } from "../jsrpc/stubs/types.js";
import { localContext } from "./standard.js";

/** A reference to a `T` that lives elsewhere. Its methods and getters are asynchronous; dispose of it when done. */
export type RpcStub<T> = Stub<T>;

/**
 * `new RpcStub(target)` makes a stub of an RpcTarget, a function or a plain object in this process. The target is
 * disposed of once that stub and all its duplicates are.
 */
export const RpcStub: new <T extends object>(target: T) => Stub<T> = /* @__PURE__ */ classOf(
  stubPrototype,
  function RpcStub(target: unknown) {
    const existing = stubOf(target);
    if (existing) return stubProxy(existing.dup());
    if (!isTarget(target) && !isPlainObject(target)) {
      throw new TypeError("RpcStubs can only wrap plain objects, functions, and RpcTarget derivatives.");
    }
    const context = localContext();
    return stubProxy(new StubReference(serveTarget(target, context), context, "new RpcStub()").watched());
  },
);

/** The promise of a remote `T`. Calls can be made on it before it settles; disposing of it disposes of its result. */
export type RpcPromise<T> = Pipelined<T>;

/** For `instanceof`. Only a call makes an RpcPromise. */
export const RpcPromise: abstract new () => Pipelined<unknown> = /* @__PURE__ */ classOf(
  promisePrototype,
  function RpcPromise() {
    throw new TypeError("Illegal constructor: only a call on a stub makes an RpcPromise.");
  },
);

/** A member of a stub that has not been called or read. Awaiting it reads it. */
export type RpcProperty<T> = Property<T>;

/** For `instanceof`. Only naming a member of a stub makes an RpcProperty. */
export const RpcProperty: abstract new () => Property<unknown> = /* @__PURE__ */ classOf(
  propertyPrototype,
  function RpcProperty() {
    throw new TypeError("Illegal constructor: only a member of a stub is an RpcProperty.");
  },
);

/** A binding to the entrypoint or Durable Object `T`. */
export type ServiceStub<T = unknown> = Service<T>;

/** For `instanceof`. It matches bindings, Durable Object stubs, and the service stubs that a Worker sends. */
export const ServiceStub: abstract new () => Service = /* @__PURE__ */ classOf(
  servicePrototype,
  function ServiceStub() {
    throw new TypeError("Illegal constructor: connect() or bind() makes a ServiceStub.");
  },
);

function classOf<Class>(prototype: object, create: (target: never) => object): Class {
  create.prototype = Object.defineProperty(prototype, "constructor", { value: create });
  return create as Class;
}
