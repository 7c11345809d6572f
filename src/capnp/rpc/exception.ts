import type { Exception } from "../../generated/rpc.js";
import { overLimit } from "../../options/wire-limits.js";
import { RpcError } from "../capability/error.js";

export function writeException({ message, type, details }: RpcError): Exception.Init {
  return { reason: message, type, details: details.length > 0 ? details : undefined };
}

export function readException(exception: Exception | undefined): RpcError {
  const { reason, type, details } = required(exception, "an exception");
  return new RpcError(typeof type === "number" ? "failed" : type, reason, details, true);
}

/** Thrown while handling a frame, this ends the connection. */
export function protocolError(cause: string): RpcError {
  return new RpcError("failed", `The peer broke the Cap'n Proto RPC protocol: ${cause}.`);
}

export function required<Value>(value: Value | undefined, what: string): Value {
  if (value === undefined) throw protocolError(`${what} is missing from a message`);
  return value;
}

export function overloaded(what: string, name: string, limit: number): RpcError {
  return new RpcError("overloaded", overLimit(what, name, limit));
}
