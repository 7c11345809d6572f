import type { Call } from "../../capnp/capability/call.js";
import { ignore, subscribe, type Unsubscribe } from "../../capnp/capability/capability.js";
import type { Context } from "../../jsrpc/context.js";
import type { Settings } from "../../jsrpc/feature.js";
import { missing } from "../../jsrpc/stubs/lookup.js";
import type { Path, PromiseReference } from "../../jsrpc/stubs/reference.js";
import { dispose } from "../../platform/dispose.js";
import { microtask } from "../../platform/timers.js";
import { runtime } from "../runtime.js";
import { NativePipeline } from "./native-pipeline.js";

/** By the stub, which only code of its own request can call. */
const watchers = new WeakMap<object, Set<(error: Error) => void>>();

/** Tells `listener` when a call shows that this stub of a Durable Object has broken, after that call has failed. */
export function watchObjectStub(stub: object, listener: (error: Error) => void): Unsubscribe {
  const listeners = watchers.get(stub) ?? new Set();
  watchers.set(stub, listeners);
  return subscribe(listeners, listener);
}

function reportBreak(stub: object, thrown: unknown): void {
  const { durableObjectReset, retryable, remote } = Object(thrown);
  // With `remote`, the object's own code threw it.
  if (remote || !(durableObjectReset || retryable)) return;
  for (const listener of watchers.get(stub) ?? []) microtask(() => microtask(() => listener(thrown as Error)));
}

/** One native call or read. It has started when the constructor returns, which keeps e-order. */
export class NativeCall implements PromiseReference {
  /** A native RpcPromise, or the promise of a read, a fetch or a refusal. */
  readonly #started: PromiseLike<unknown>;

  constructor(
    private readonly root: object,
    path: Path,
    args: unknown[] | undefined,
    readonly settings: Settings,
  ) {
    try {
      this.#started = start(root, path, args);
    } catch (thrown) {
      this.#started = Promise.reject(thrown);
    }
  }

  promise(): Promise<unknown> {
    const failed = (thrown: unknown): never => {
      reportBreak(this.root, thrown);
      throw thrown;
    };
    // workerd's `then` insists on its first argument.
    return this.#started.then((result) => result, failed) as Promise<unknown>;
  }

  invoke(path: Path, args: unknown[] | undefined): PromiseReference {
    return new NativeCall(this.#started, path, args, this.settings);
  }

  takePipelined(served: Call, context: Context): void {
    const started = this.#started;
    // Calls that are already waiting for the result go on doing so, and later ones must stay behind them.
    if (served.isPipelinedOn || !(started instanceof runtime.RpcPromise)) return;
    served.setPipeline(new NativePipeline(served, started, context));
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
  // To call a binding from `ctx.exports` is to choose its props.
  if (typeof member !== "function" || member instanceof runtime.ServiceStub) {
    throw new TypeError('"(this)" is not a function.');
  }
  return member(...args);
}
