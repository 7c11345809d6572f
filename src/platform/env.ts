import { ambientNamed } from "./ambient.js";
import { inNewContext } from "./async-context.js";

export const NO_ENV: object = Object.freeze({});

const ambient = /* @__PURE__ */ ambientNamed<unknown>("env");

export function currentEnv(): unknown {
  return ambient.get() ?? NO_ENV;
}

/**
 * Runs `callback` with `env` showing `newEnv`, and returns its result. On Node, Deno and Bun this lasts through
 * all that the callback awaits; in a browser, until its first `await`.
 */
export function withEnv<Result>(newEnv: unknown, callback: () => Result): Result {
  ambient.followAwait();
  return ambient.run(newEnv, callback);
}

/** The way into the application's code: it starts in an async context of its own, which shows only `wanted`. */
export function runApplication<Result>(wanted: unknown, callback: () => Result): Result {
  // Our own store stays unused for as long as no service has an `env`.
  return inNewContext(
    wanted === NO_ENV && currentEnv() === NO_ENV
      ? callback
      : () => (wanted === currentEnv() ? callback() : withEnv(wanted, callback)),
  );
}

const bindings = (): object => Object(currentEnv());

/** Node looks at a proxy's target, not through its traps. */
const inspectable = (): object => ({ [Symbol.for("nodejs.util.inspect.custom")]: () => ({ ...bindings() }) });

/** The bindings of the service whose code is running, or those given to `withEnv`. Elsewhere it is empty. */
// biome-ignore lint/suspicious/noExplicitAny: as in a Worker, only the application knows its bindings.
export const env: Record<string, any> = /* @__PURE__ */ new Proxy(/* @__PURE__ */ inspectable(), {
  get: (_, key) => Reflect.get(bindings(), key),
  set: (_, key, value) => Reflect.set(bindings(), key, value),
  has: (_, key) => Reflect.has(bindings(), key),
  deleteProperty: (_, key) => Reflect.deleteProperty(bindings(), key),
  ownKeys: () => Reflect.ownKeys(bindings()),
  getOwnPropertyDescriptor(_, key) {
    const descriptor = Reflect.getOwnPropertyDescriptor(bindings(), key);
    return descriptor && { ...descriptor, configurable: true };
  },
});
