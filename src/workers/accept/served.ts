import { isPlainObject } from "../../clone/built-ins.js";
import { relayingTunnels } from "../../features/handlers/relay.js";
import type { Admission } from "../../jsrpc/service/admission.js";
import { type Entrypoint, type ExecutionContext, WorkerEntrypoint } from "../../jsrpc/session/entrypoint.js";
import { always } from "../../jsrpc/session/entrypoint-server.js";
import { stubOf } from "../../jsrpc/stubs/stub.js";
import { RpcTarget } from "../../jsrpc/stubs/target.js";
import { dispose } from "../../platform/dispose.js";
import { runtime } from "../runtime.js";
import type { Gating } from "./input-gate.js";

/** What `acceptRpc` was given, in the form that a Host serves. */
export interface Served {
  readonly entrypoint: Entrypoint;
  /** Set if its code was written for the library's stubs, rather than for workerd's. */
  readonly isOurs?: boolean;
  /** Set if its code gets a `ctx` from us. */
  readonly takesProps?: boolean;
  /** Set if its code may be that of a Durable Object. */
  readonly gating?: Gating;
  /** The stub of a Durable Object, which can break for good. */
  readonly objectStub?: object;
  /** Takes hold of the target, once nothing more can be wrong with the options. */
  retain?(): void;
  /** Lets go of the target, once the connection is over or has been refused. */
  release?(): void;
}

type EntrypointClass = new (ctx: object, env: unknown) => object;

const KINDS =
  "acceptRpc serves a WorkerEntrypoint class, an RpcTarget, a stub, a service binding, a Durable Object's stub, " +
  "or a Durable Object itself.";

/** Throws for what cannot be served. `hasExports` says that the options replace the Worker's own. */
export function toServed(target: unknown, hasExports: boolean): Served {
  if (target instanceof runtime.RpcStub) {
    let own = target;
    function Duplicate(): object {
      return own;
    }
    return { entrypoint: Duplicate, retain: () => (own = target.dup()), release: () => own[dispose]() };
  }
  if (target instanceof runtime.ServiceStub) {
    const entrypoint = relayingTunnels(always(target), target);
    return { entrypoint, objectStub: Object.hasOwn(target, "id") ? target : undefined };
  }
  if (target instanceof runtime.DurableObject) {
    return { entrypoint: Object.assign(always(target), { prototype: target }), gating: "all" };
  }
  if (!stubOf(target) && (target instanceof RpcTarget || target instanceof runtime.RpcTarget)) {
    // Nothing tells whether this is inside a Durable Object.
    const release = () => (target as Partial<Disposable>)[dispose]?.();
    return { entrypoint: always(target), isOurs: target instanceof RpcTarget, gating: "asynchronous", release };
  }
  if (isPlainObject(target)) return { entrypoint: target, takesProps: true, gating: "asynchronous" };
  if (extendsClass(target, WorkerEntrypoint)) return { entrypoint: target, takesProps: true, isOurs: true };
  if (extendsClass(target, runtime.WorkerEntrypoint))
    return { entrypoint: withWorkerContext(target, hasExports), takesProps: true };
  throw new TypeError(`${KINDS}${adviceFor(target)}`);
}

/** Without its props, a caller would act with whatever rights the target has. */
export function checkAdmission({ props, target }: Admission, { takesProps }: Served): void {
  if (target) throw new TypeError("Only serve() takes a target from authorize. Give the target to acceptRpc itself.");
  if (props === undefined || takesProps) return;
  throw new TypeError(
    "It gave props, but only a WorkerEntrypoint class can take them. Serve one, or give true and make a target " +
      "that knows its caller, such as new Session(user) or ctx.exports.Api({ props }).",
  );
}

function adviceFor(target: unknown): string {
  if (target instanceof Promise || target instanceof runtime.RpcPromise) return " Await this promise first.";
  if (target instanceof runtime.WorkerEntrypoint) return " Pass the class of this entrypoint.";
  if ([runtime.RpcTarget, RpcTarget].some((base) => extendsClass(target, base)))
    return " Pass an instance of this class.";
  const isNamespace = extendsClass(target, runtime.DurableObject) || "idFromName" in Object(target);
  return isNamespace ? " Pass the stub of one object, such as env.ROOMS.getByName(name)." : "";
}

function extendsClass(value: unknown, base: abstract new (...args: never[]) => object): value is EntrypointClass {
  return typeof value === "function" && value.prototype instanceof base;
}

/** Gives the class's `ctx` what it has when workerd calls it. */
function withWorkerContext(Class: EntrypointClass, hasExports: boolean): Entrypoint {
  const { tracing, cache } = runtime;
  function Constructed(ctx: ExecutionContext, env: unknown): object {
    return new Class({ ...ctx, exports: hasExports ? ctx.exports : runtime.exports, tracing, cache }, env);
  }
  return Object.assign(Constructed, { prototype: Class.prototype });
}
