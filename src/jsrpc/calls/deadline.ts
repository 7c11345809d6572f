import { after, MAX_TIMER_MS } from "../../platform/timers.js";
import { onAbort } from "../stubs/signals.js";
import type { CallPromise } from "./call-promise.js";

export function timeoutError(what: string, timeoutMs: number): DOMException {
  return new DOMException(`${what} took longer than its timeoutMs (${timeoutMs}).`, "TimeoutError");
}

/** Cancels `call` when its time is up, or when one of `signals` aborts. */
export function enforce(call: CallPromise, timeoutMs: number, signals: readonly AbortSignal[] | undefined): void {
  if (call.state !== "pending") return;
  const expire = (): void =>
    call.cancel(timeoutError(`The call of ${call.path.join(".") || "a function"}`, timeoutMs), true);
  const stopTimer = timeoutMs <= MAX_TIMER_MS ? after(timeoutMs, expire) : undefined;
  const stopListening = signals && onAbort(signals, (reason) => call.cancel(reason, true));
  const { onSettled } = call;
  call.onSettled = () => {
    onSettled?.();
    stopTimer?.();
    stopListening?.();
  };
  // A getter among the arguments may have aborted one.
  for (const signal of signals ?? []) if (signal.aborted) call.cancel(signal.reason, true);
}
