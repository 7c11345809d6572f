import type { JsRpcTarget } from "../../generated/js-rpc.js";
import type { Path, PromiseReference } from "../../jsrpc/stubs/reference.js";
import { StubReference } from "../../jsrpc/stubs/stub.js";
import { serveTarget, TargetServer } from "../../jsrpc/stubs/target-server.js";
import { dispose } from "../../platform/dispose.js";
import { NO_ENV } from "../../platform/env.js";
import { localContext } from "../../presets/standard.js";
import { type NativeRpcStub, runtime } from "../runtime.js";
import { NativeCall } from "./native-call.js";

/** One of workerd's own references, as the library sees a stub. Calls on it are native calls. */
export class NativeStub extends StubReference {
  constructor(protected readonly native: object) {
    super(undefined, localContext(NO_ENV), "a native stub");
  }

  override invoke(path: Path, args: unknown[] | undefined): PromiseReference {
    return new NativeCall(this.native, path, args, this.settings);
  }

  /** This suits what has no lifetime: a service binding, a Durable Object's stub or a property. */
  override acquire(): JsRpcTarget {
    return new TargetServer(this.native, false, this.context).serve();
  }

  /** workerd does not say whether a stub has been disposed of. Calls on it will. */
  override check(): void {}

  override copy(): StubReference {
    return this;
  }

  override describe(): string {
    return "RpcStub(native)";
  }
}

/** A native RpcStub. Each user of it has a duplicate. */
class CountedStub extends NativeStub {
  declare protected readonly native: NativeRpcStub;

  override acquire(): JsRpcTarget {
    return serveTarget(this.native.dup(), this.context);
  }

  override copy(): StubReference {
    return new CountedStub(this.native.dup());
  }

  override dispose(): void {
    this.native[dispose]();
  }
}

/** The users of each promise that has been sent: its owner, until it hands it over, and each stub of it. */
const promiseUsers = new WeakMap<object, { owner: boolean; stubs: number }>();

/** A native RpcPromise. It has no `dup()`, so its users are counted here. */
class PromisedStub extends NativeStub {
  override acquire(): JsRpcTarget {
    this.#users.stubs++;
    const release = (): void => {
      this.#users.stubs--;
      this.#disposeIfUnused();
    };
    const server = new TargetServer(this.native, false, this.context);
    return Object.assign(server, { [dispose]: release }).serve();
  }

  override dispose(): void {
    this.#users.owner = false;
    this.#disposeIfUnused();
  }

  get #users(): { owner: boolean; stubs: number } {
    const users = promiseUsers.get(this.native) ?? { owner: true, stubs: 0 };
    promiseUsers.set(this.native, users);
    return users;
  }

  #disposeIfUnused(): void {
    const { owner, stubs } = this.#users;
    if (!owner && stubs === 0) (this.native as Disposable)[dispose]();
  }
}

/** What stands for `value`, if it is a native stub, binding, promise or property. */
export function referenceToNative(value: unknown): StubReference | undefined {
  // A binding from `ctx.exports` is a function, and any other an object.
  if (value instanceof runtime.ServiceStub) return new NativeStub(value);
  if (typeof value !== "function") return undefined;
  if (value instanceof runtime.RpcStub) return new CountedStub(value);
  if (value instanceof runtime.RpcPromise) return new PromisedStub(value);
  return value instanceof runtime.RpcProperty ? new NativeStub(value) : undefined;
}
