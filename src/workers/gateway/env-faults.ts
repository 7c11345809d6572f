import type { Fault, Outcome } from "../../bindings/protocol.js";
import { isData } from "./env-api.js";

/** `depth` ends a cycle of causes. */
export function faultOf(thrown: unknown, depth = 4): Fault {
  if (!(thrown instanceof Error)) return { value: thrown };
  const own = Object.entries(Object.getOwnPropertyDescriptors(thrown))
    .filter(([key, { value }]) => key !== "stack" && (value instanceof Error ? depth > 0 : isData(value)))
    .map(([key, { value, enumerable }]) => [key, faultOf(value, depth - 1), !!enumerable] as const);
  return { name: thrown.name, message: thrown.message, isDom: thrown instanceof DOMException, own };
}

export function outcomeOf(work: Promise<unknown>): Promise<Outcome> {
  return work.then(
    (result) => [result],
    (thrown) => [undefined, faultOf(thrown)],
  );
}
