import { restartJobs } from "../../capnp/capability/jobs.js";
import { hasOwnDisposer } from "../../jsrpc/stubs/received.js";
import type { Path } from "../../jsrpc/stubs/reference.js";
import type { StubReference } from "../../jsrpc/stubs/stub.js";
import { dispose } from "../../platform/dispose.js";
import { runtime } from "../runtime.js";

/** A function, so that it can be called. workerd takes a proxy for a target if it inherits from RpcTarget. */
type Shell = (() => void) & { stub: StubReference; path: Path; released?: () => void };

const handler: ProxyHandler<Shell> = {
  get({ stub, path, released }, key) {
    if (key === dispose && path.length === 0) {
      return () => {
        stub.dispose();
        released?.();
      };
    }
    if (typeof key !== "string") return undefined;
    if (key !== "then") return member(stub, [...path, key]);
    // workerd awaits the value of a property that is read.
    if (path.length === 0) return undefined;
    return (resolve: () => void, reject: () => void) => forward(stub, path, undefined).then(resolve, reject);
  },
  apply: ({ stub, path }, _, args) => forward(stub, path, args),
  getOwnPropertyDescriptor: () => undefined,
  getPrototypeOf: () => runtime.RpcTarget.prototype,
};

function member(stub: StubReference, path: Path, released?: () => void): object {
  const shell = (() => {}) as Shell;
  shell.stub = stub;
  shell.path = path;
  shell.released = released;
  return new Proxy(shell, handler);
}

function forward(stub: StubReference, path: Path, args: unknown[] | undefined): Promise<unknown> {
  restartJobs();
  return stub.invoke(path, args).promise().then(withoutIdleDisposer);
}

/** workerd would keep any result that has a disposer until its caller disposed of it, and warn if it did not. */
function withoutIdleDisposer(result: unknown): unknown {
  if (typeof result === "object" && result !== null && !hasOwnDisposer(result)) Reflect.deleteProperty(result, dispose);
  return result;
}

/**
 * Takes over one of our stubs, and gives a native one that leads to it. workerd then does the counting, and brings
 * each call into the request that owns the connection. `released` hears when its last user has let go.
 */
export function toNativeStub(stub: StubReference, released?: () => void): object {
  return new runtime.RpcStub(member(stub, [], released));
}
