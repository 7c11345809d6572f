import type { Entrypoint, ExecutionContext } from "../jsrpc/session/entrypoint.js";
import { WorkerEntrypoint } from "../jsrpc/session/entrypoint.js";
import { isPlainObject } from "../jsrpc/stubs/lookup.js";
import { stubOf } from "../jsrpc/stubs/stub.js";
import { RpcTarget } from "../jsrpc/stubs/target.js";
import { dispose } from "../platform/dispose.js";
import { runtime } from "./runtime.js";

/** What `acceptRpc` was given, in the form that a Host serves. */
export interface Served {
  readonly entrypoint: Entrypoint;
  /** Whether its code was written for workerd's stubs, rather than for the library's. */
  readonly isNative: boolean;
  /** Lets go of the target, once the connection is over or has been refused. */
  release?(): void;
}

type EntrypointClass = new (ctx: object, env: unknown) => object;

const KINDS =
  "acceptRpc serves a WorkerEntrypoint class, an RpcTarget, a stub, a service binding, a Durable Object's stub, " +
  "or a Durable Object itself.";

/** Throws for what cannot be served. */
export function toServed(target: unknown): Served {
  const { RpcStub, RpcPromise, ServiceStub, DurableObject } = runtime;
  if (target instanceof RpcStub) {
    const own = target.dup();
    return { entrypoint: always(own), isNative: true, release: () => own[dispose]() };
  }
  if (target instanceof ServiceStub || target instanceof DurableObject || target instanceof RpcPromise) {
    return { entrypoint: always(target), isNative: true };
  }
  if (!stubOf(target) && (target instanceof RpcTarget || target instanceof runtime.RpcTarget)) {
    const release = () => (target as Partial<Disposable>)[dispose]?.();
    return { entrypoint: always(target), isNative: !(target instanceof RpcTarget), release };
  }
  if (isPlainObject(target)) return { entrypoint: target, isNative: true };
  if (extendsClass(target, WorkerEntrypoint)) return { entrypoint: target, isNative: false };
  if (extendsClass(target, runtime.WorkerEntrypoint)) return { entrypoint: withWorkerContext(target), isNative: true };
  throw new TypeError(`${KINDS}${adviceFor(target)}`);
}

function adviceFor(target: unknown): string {
  if (extendsClass(target, runtime.RpcTarget) || extendsClass(target, RpcTarget))
    return " Pass an instance of this class.";
  if (target instanceof runtime.WorkerEntrypoint) return " Pass the class of this entrypoint.";
  if (extendsClass(target, runtime.DurableObject) || (typeof target === "object" && target && "idFromName" in target)) {
    return " Pass the stub of one object, such as env.ROOMS.getByName(name).";
  }
  return target instanceof Promise ? " Await this promise first." : "";
}

/** Whether `value` is a subclass of `base`. */
export function extendsClass(
  value: unknown,
  base: abstract new (...args: never[]) => object,
): value is EntrypointClass {
  return typeof value === "function" && value.prototype instanceof base;
}

/** A class whose every instance is `instance`. */
function always(instance: object): Entrypoint {
  return function Constant() {
    return instance;
  };
}

/** Gives the class's `ctx` what it has when workerd calls it. */
function withWorkerContext(Class: EntrypointClass): Entrypoint {
  return function Constructed(ctx: ExecutionContext, env: unknown) {
    return new Class(new WorkerContext(ctx), env);
  };
}

class WorkerContext {
  readonly props: unknown;
  readonly #session: ExecutionContext;

  constructor(session: ExecutionContext) {
    this.#session = session;
    this.props = session.props;
  }

  get exports(): object {
    return runtime.exports;
  }

  /** The request ends with its WebSocket, unless workerd has been told to wait. */
  waitUntil(promise: Promise<unknown>): void {
    this.#session.waitUntil(promise);
    runtime.waitUntil(Promise.allSettled([promise]));
  }

  passThroughOnException(): void {}
}
