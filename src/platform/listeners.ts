import { runHook } from "./hooks.js";

type Listener = EventListenerOrEventListenerObject;
type Subscribe = (this: EventTarget, type: string, listener: Listener | null, options?: object | boolean) => void;

/**
 * For an EventTarget whose events we fire: each listener runs as a hook. Node would end the process for one that
 * throws or rejects, at a moment that the peer chooses.
 *
 * This is the one place that patches `addEventListener`, and only on objects that the library made. Nothing else can
 * work: `dispatchEvent` does not throw what a listener threw, and an AbortSignal cannot be subclassed or proxied.
 */
export function guardListeners<Target extends EventTarget>(
  target: Target,
  warn: (warning: Error) => void,
  env?: unknown,
): Target {
  if (Object.hasOwn(target, "addEventListener")) return target;
  let guards: WeakMap<Listener, Listener> | undefined;
  const guardOf = (listener: Listener): Listener => {
    guards ??= new WeakMap();
    const known = guards.get(listener);
    if (known) return known;
    const guard = (event: Event): void =>
      runHook(
        () => (typeof listener === "function" ? Reflect.apply(listener, target, [event]) : listener.handleEvent(event)),
        (cause) => warn(new Error(`A listener for the "${event.type}" event failed.`, { cause })),
        env,
      );
    guards.set(listener, guard);
    return guard;
  };
  for (const name of ["addEventListener", "removeEventListener"] as const) {
    const original: Subscribe = target[name];
    const value: Subscribe = (type, listener, options) => {
      const keep = Object(listener) !== listener || isHeldWeakly(options);
      original.call(target, type, keep ? listener : guardOf(listener as Listener), options);
      if (name === "removeEventListener") original.call(target, type, listener, options);
    };
    Object.defineProperty(target, name, { value, configurable: true, writable: true });
  }
  return target;
}

/** Node's own listeners may ask for that, and a guard would then be collected. */
function isHeldWeakly(options: unknown): boolean {
  return Object.getOwnPropertySymbols(Object(options)).some(({ description }) => description === "kWeak");
}
