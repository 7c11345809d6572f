import type { CallPromise } from "../../jsrpc/calls/call-promise.js";
import { refuseCall } from "../../jsrpc/calls/outgoing-call.js";
import type { Steps } from "../../jsrpc/feature.js";
import { abortedSignal, timeoutError } from "../../options/call-settings.js";
import { onAbort } from "../../platform/abort.js";
import { after, MAX_TIMER_MS } from "../../platform/timers.js";

/** Stands around `start`, and cancels each call by its deadline and its signals. */
export function withDeadlines(start: Steps["startCall"], defaultMs: number): Steps["startCall"] {
  return (request) => {
    const { callee, options } = request;
    const timeoutMs = options?.timeoutMs ?? defaultMs;
    if ((timeoutMs === Infinity && !options?.signals) || options?.isRelayed) return start(request);
    const aborted = abortedSignal(options);
    if (aborted) return refuseCall(request, callee.route().context, aborted.reason);
    // Canceling a binding's call ends its session. Any other call must refuse a late result's streams itself.
    const call = start(callee.startsSessions ? request : { ...request, options: { ...options, isCancelable: true } });
    enforce(call, timeoutMs, options?.signals);
    return call;
  };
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
