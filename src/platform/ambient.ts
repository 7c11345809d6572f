import type { AsyncLocalStorage } from "node:async_hooks";
import { builtin } from "./builtins.js";

/** A value that running code can see without being handed it. */
export class Ambient<Value> {
  /** Until the first `await`, and in runtimes without async context. */
  synchronous: Value | undefined;
  /** Made on first use, since on some Node releases it slows every promise in the process. */
  #storage: AsyncLocalStorage<Value | undefined> | undefined;

  get followsAwait(): boolean {
    return this.#storage !== undefined;
  }

  get(): Value | undefined {
    return this.#storage ? (this.#storage.getStore() ?? this.synchronous) : this.synchronous;
  }

  /** From now on `run` lasts through all that its callback awaits, where the runtime has async context. */
  followAwait(): void {
    const hooks = this.#storage ? undefined : builtin("async_hooks");
    if (hooks) this.#storage = new hooks.AsyncLocalStorage();
  }

  run<Result>(value: Value | undefined, callback: () => Result): Result {
    const outer = this.synchronous;
    this.synchronous = this.#storage ? undefined : value;
    try {
      return this.#storage ? this.#storage.run(value, callback) : callback();
    } finally {
      this.synchronous = outer;
    }
  }
}

const ambients: Ambient<unknown>[] = [];

/** One for the process, so that code which imports another copy of this package sees the same `env` and call. */
export function ambientNamed<Value>(name: string): Ambient<Value> {
  const key = Symbol.for(`capnp-jsrpc.ambient.${name}`);
  const ambient = Reflect.get(globalThis, key) ?? new Ambient();
  Reflect.defineProperty(globalThis, key, { value: ambient });
  ambients.push(ambient);
  return ambient;
}

/** For when no code can be running, though some may have been cut off. */
export function forgetAmbients(): void {
  for (const ambient of ambients) ambient.synchronous = undefined;
}
