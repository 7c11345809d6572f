import { defineOwn } from "../clone/built-ins.js";
import { OutgoingCall } from "../jsrpc/calls/outgoing-call.js";
import { createError } from "../jsrpc/jsvalue/error.js";
import { type Path, referenceOf } from "../jsrpc/stubs/reference.js";
import type { Fault, Outcome } from "./protocol.js";

/** The error as the Worker has it, with a stack that shows who asked. */
export function errorOf(fault: Fault): unknown {
  if ("value" in fault) return fault.value;
  const error = fault.isDom ? new DOMException(fault.message, fault.name) : createError(fault.name, fault.message);
  for (const [key, value, isEnumerable] of fault.own) defineOwn(error, key, errorOf(value), isEnumerable);
  return error;
}

export async function resultOf<Result>(call: Promise<Outcome>): Promise<Result> {
  const [result, fault] = await call;
  if (fault) throw errorOf(fault);
  return result as Result;
}

/** Has warnings about the result of a call on the gateway name the application's call instead. */
export function named<Call extends object>(path: Path, call: Call): Call {
  const reference = call instanceof OutgoingCall ? call : referenceOf(call);
  // This kind has made its message. One that an interceptor holds back still needs its true path.
  if (reference instanceof OutgoingCall) Object.assign(reference, { path });
  return call;
}
