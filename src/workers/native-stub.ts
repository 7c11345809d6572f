import { ignore, type Unsubscribe } from "../capnp/capability/capability.js";
import type { JsRpcTarget } from "../generated/js-rpc.js";
import { missing } from "../jsrpc/stubs/lookup.js";
import type { Path, PromiseReference } from "../jsrpc/stubs/reference.js";
import type { StubContext } from "../jsrpc/stubs/settings.js";
import { StubReference } from "../jsrpc/stubs/stub.js";
import { localContext, wiring } from "../jsrpc/stubs/wiring.js";
import { dispose } from "../platform/dispose.js";
import { NO_ENV } from "../platform/env.js";
import { type NativeRpcStub, runtime } from "./runtime.js";

/** It holds nothing, so one serves the isolate. */
let sessionless: StubContext | undefined;

/** One of workerd's own references, as the library sees a stub. Calls on it are native calls. */
export class NativeStub extends StubReference {
  constructor(protected readonly native: object) {
    sessionless ??= localContext(NO_ENV);
    super(undefined, sessionless, "a native stub", wiring.startCall);
  }

  override invoke(path: Path, args: unknown[] | undefined): PromiseReference {
    return new NativeCall(this.native, path, args);
  }

  /** This suits what has no lifetime: a service binding, a Durable Object's stub or a property. */
  override acquire(): JsRpcTarget {
    return wiring.serveResult(this.native, undefined, false, this.context);
  }

  /** workerd does not say whether a stub has been disposed of. Calls on it will. */
  override check(): void {}

  override dup(): StubReference {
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
    return wiring.serveTarget(this.native.dup(), this.context);
  }

  override dup(): StubReference {
    return new CountedStub(this.native.dup());
  }

  override dispose(): void {
    this.native[dispose]();
  }
}

/** What stands for `value`, if it is a native stub, binding, promise or property. */
export function nativeStubOf(value: unknown): StubReference | undefined {
  if (typeof value === "object") return value instanceof runtime.ServiceStub ? new NativeStub(value) : undefined;
  if (typeof value !== "function") return undefined;
  if (value instanceof runtime.RpcStub) return new CountedStub(value);
  return value instanceof runtime.RpcPromise || value instanceof runtime.RpcProperty
    ? new NativeStub(value)
    : undefined;
}

/** One native call or read. It has started when the constructor returns, which keeps e-order. */
class NativeCall implements PromiseReference {
  /** A native RpcPromise, or the promise of a read, a fetch or a refusal. */
  readonly #started: PromiseLike<unknown>;

  constructor(root: object, path: Path, args: unknown[] | undefined) {
    try {
      this.#started = start(root, path, args);
    } catch (thrown) {
      this.#started = Promise.reject(thrown);
    }
  }

  promise(): Promise<unknown> {
    return this.#started.then((result) => result, explain) as Promise<unknown>;
  }

  invoke(path: Path, args: unknown[] | undefined): PromiseReference {
    return new NativeCall(this.#started, path, args);
  }

  describe(): string {
    return "RpcPromise(native)";
  }

  dispose(): void {
    (this.#started as Partial<Disposable>)[dispose]?.();
  }

  onBroken(): Unsubscribe {
    return ignore;
  }
}

function start(root: object, path: Path, args: unknown[] | undefined): PromiseLike<unknown> {
  if (args && path.length === 1 && path[0] === "fetch" && root instanceof runtime.ServiceStub) {
    return (root as { fetch: typeof fetch }).fetch(...(args as Parameters<typeof fetch>));
  }
  let member: unknown = root;
  for (const name of path) {
    member = (member as Record<string, unknown>)[name];
    if (member instanceof runtime.RpcProperty) continue;
    // It is one of the stub's own members, such as `dup`, `then` or `__proto__`, and none of the peer's business.
    if (name !== "dup" && name !== "constructor") throw missing(name);
    throw new TypeError(`'${name}' is a reserved method and cannot be called over RPC.`);
  }
  if (!args && path.length === 0) throw new TypeError("A property cannot be read without a name.");
  if (!args) return (member as PromiseLike<unknown>).then((value) => value);
  if (typeof member !== "function") throw new TypeError('"(this)" is not a function.');
  return member(...args);
}

function explain(thrown: unknown): never {
  if ((thrown as Error | undefined)?.message !== "AbortSignal serialization is not enabled.") throw thrown;
  throw new DOMException(
    "workerd passes an AbortSignal through a native call only under the experimental flag enable_abortsignal_rpc. " +
      "Use the signal in the class that acceptRpc serves, or cancel through a stub or a stream.",
    "DataCloneError",
  );
}
