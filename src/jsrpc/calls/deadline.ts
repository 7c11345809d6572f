import { subscribe, type Unsubscribe } from "../../capnp/capability/capability.js";
import { keepStack } from "../../platform/stacks.js";
import { after, MAX_TIMER_MS } from "../../platform/timers.js";
import type { CallPromise } from "./call-promise.js";

export function timeoutError(what: string, timeoutMs: number): DOMException {
  return new DOMException(`${what} took longer than its timeoutMs (${timeoutMs}).`, "TimeoutError");
}

/** Cancels `call` when its time is up, or when `signal` aborts. */
export function enforce(call: CallPromise, timeoutMs: number, signal: AbortSignal | undefined): void {
  if (call.state !== "pending") return;
  const expire = (): void =>
    call.cancel(timeoutError(`The call of ${call.path.join(".") || "a function"}`, timeoutMs), true);
  const stopTimer = timeoutMs <= MAX_TIMER_MS ? after(timeoutMs, expire) : undefined;
  const stopListening = signal && onAbort(signal, () => call.cancel(signal.reason, true));
  const { onSettled } = call;
  call.onSettled = () => {
    onSettled?.();
    stopTimer?.();
    stopListening?.();
  };
  // A getter among the arguments may have aborted it.
  if (signal?.aborted) call.cancel(signal.reason, true);
}

/** One listener serves all the calls of a signal, since Node warns of a leak from the eleventh. */
const watched = new WeakMap<AbortSignal, { listeners: Set<() => void>; fire(): void }>();

function onAbort(signal: AbortSignal, listener: () => void): Unsubscribe {
  let watch = watched.get(signal);
  if (!watch) {
    const listeners = new Set<() => void>();
    const fire = (): void => {
      keepStack(signal.reason);
      // Newest first: canceling a call that waits lets the one behind it go.
      if (signal.aborted) for (const each of [...listeners].reverse()) each();
    };
    watch = { listeners, fire };
    watched.set(signal, watch);
  }
  const { listeners, fire } = watch;
  if (listeners.size === 0) signal.addEventListener("abort", fire);
  const unsubscribe = subscribe(listeners, listener);
  return () => {
    unsubscribe();
    // Node keeps a signal of AbortSignal.timeout() or any() alive while it has a listener.
    if (listeners.size === 0) signal.removeEventListener("abort", fire);
  };
}
