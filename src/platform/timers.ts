import { builtin } from "./builtins.js";
import { isWorkerd } from "./globals.js";

// The real clock and timers. A test's fake ones stand still, or jump, while connections and peers do neither.

/** Stops a timer. It does nothing once the timer has fired. */
export type Cancel = () => void;

/** A longer wait would overflow, and fire at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

type Faked = { clock?: Record<string, unknown> };

/** The fakes of vitest, jest and sinon lead to their clock, which keeps what they replaced. */
function unfaked<Holder extends object, Name extends keyof Holder & string>(holder: Holder, name: Name): Holder[Name] {
  let found: unknown = holder[name];
  while ((found as Faked | undefined)?.clock?.[`_${name}`]) found = (found as Faked).clock?.[`_${name}`];
  return found as Holder[Name];
}

// workerd imitates Node's modules, but its own timers are the globals.
const timers = ((isWorkerd ? undefined : builtin("timers")) ?? globalThis) as typeof globalThis;
const setTimer = unfaked(timers, "setTimeout");
const clearTimer = unfaked(timers, "clearTimeout");
let immediately: typeof setImmediate | undefined = unfaked(timers, "setImmediate");
const nextTick: typeof process.nextTick | undefined = globalThis.process && unfaked(process, "nextTick");
function start(ms: number, task: () => void, ref: boolean): Cancel {
  if (ms > MAX_TIMER_MS && !ref) return () => {};
  const delay = Math.max(0, Math.min(ms, MAX_TIMER_MS));
  return startTimer(delay, task, ref);
}

let startTimer = (ms: number, task: () => void, ref: boolean): Cancel => {
  const timer = setTimer(task, ms);
  if (!ref) timer.unref?.();
  return () => clearTimer(timer);
};

/** node:test may have replaced the timers before this loaded. The methods of the scheduler's class escape it. */
export function escapeNodeTest(): void {
  const scheduler = setTimer.name.startsWith("bound #") ? builtin("timers/promises")?.scheduler : undefined;
  if (!scheduler) return;
  immediately = undefined;
  startTimer = (ms, task, ref) => {
    const controller = new AbortController();
    const { wait } = Object.getPrototypeOf(scheduler);
    wait.call(scheduler, ms, { signal: controller.signal, ref }).then(task, () => {});
    return () => controller.abort();
  };
}

/** Runs `task` after `ms`, and keeps the process alive until then. */
export function after(ms: number, task: () => void): Cancel {
  return start(ms, task, true);
}

/** Like `after`, for a guard that is no reason to keep the process alive. */
export function guardAfter(ms: number, task: () => void): Cancel {
  return start(ms, task, false);
}

export function sleep(ms: number): Promise<void> {
  return new Promise((resolve) => void after(ms, resolve));
}

/** Runs `task` once the event loop has looked for input. */
export function nextTurn(task: () => void): void {
  if (immediately) immediately(task);
  else after(0, task);
}

const settled = Promise.resolve();

export function microtask(task: () => void): void {
  void settled.then(task);
}

/** Runs `task` after the microtasks of this tick, where the runtime can tell. Call it from a microtask. */
export const endOfTick: (task: () => void) => void = nextTick ?? microtask;

// No fake replaces this one.
const uptime = isWorkerd ? undefined : globalThis.process?.uptime;
const stopwatch = uptime ? { now: () => uptime() * 1000 } : globalThis.performance;

/** Milliseconds since some fixed moment. */
export function now(): number {
  return stopwatch.now();
}
