import type { AsyncResource } from "node:async_hooks";
import { builtin } from "./builtins.js";
import { isWorkerd } from "./globals.js";

const NAME = "capnp-jsrpc";
/** Where Node keeps the stores of a resource: a key for each up to 22, and one for all from 24. */
const STORE_KEY = /^(kResourceStore|context_frame)$/;

/** A context without stores, in which no code runs. Every other one is made from it, so the process needs only one. */
let empty: AsyncResource | undefined;
let Resource: typeof AsyncResource | undefined;

/** Called as an entry loads, when it is least likely that a store is set. A page has no async context, and goes without. */
export function prepareAsyncContext(): void {
  // In workerd each request has its own context, and one cannot be entered from another.
  if (empty || isWorkerd) return;
  Resource = builtin("async_hooks")?.AsyncResource;
  if (!Resource) return;
  empty = new Resource(NAME, { requireManualDestroy: true });
  // A lazy import can happen inside somebody's request.
  for (const key of Object.getOwnPropertySymbols(empty)) {
    if (STORE_KEY.test(key.description ?? "")) Reflect.set(empty, key, undefined);
  }
}

const OPTIONS = { requireManualDestroy: true };

function createResource(): AsyncResource {
  return new (Resource as typeof AsyncResource)(NAME, OPTIONS);
}

/** Runs `callback` where no AsyncLocalStorage has a store, and where `enterWith` reaches nobody else. */
export function inNewContext<Result>(callback: () => Result): Result {
  return empty ? empty.runInAsyncScope(createResource).runInAsyncScope(callback) : callback();
}
