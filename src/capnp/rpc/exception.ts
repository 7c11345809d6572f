import { Exception } from "../../generated/rpc.js";
import { overLimit } from "../../options/wire-limits.js";
import { lasting, RpcError } from "../capability/error.js";
import { EMPTY_PAYLOAD } from "../capability/payload.js";
import type { Codec } from "../wire/layout.js";

export function writeException({ message, type, details, trace, remote, cause }: RpcError): Exception.Init {
  // As in C++, one peer's trace is not passed on to another.
  const isOurs = !remote && !(cause instanceof RpcError && cause.remote);
  return {
    reason: message,
    type,
    details: details.length > 0 ? details : undefined,
    trace: isOurs ? trace : undefined,
  };
}

export function readException(exception: Exception | undefined): RpcError {
  const { reason, type, details, trace } = exception ?? blank(Exception);
  const error = new RpcError(typeof type === "number" ? "failed" : type, reason, details, true);
  if (trace) error.trace = trace;
  return error;
}

/** Why the connection ends when the peer sends `exception` in an Abort. */
export function readAbort(exception: Exception | undefined): RpcError {
  const cause = readException(exception);
  const error = new RpcError("disconnected", `The peer ended the connection: ${cause.message}`, cause.details);
  // Only a peer that has merely gone away may do better next time.
  error.cause = cause.type === "disconnected" ? cause : lasting(cause);
  return error;
}

/** Thrown while handling a frame, this ends the connection. */
export function protocolError(cause: string): RpcError {
  return new RpcError("failed", `The peer broke the Cap'n Proto RPC protocol: ${cause}.`);
}

/** What a null pointer stands for in a frame: a struct with all its defaults. */
export function blank<Value>(codec: Codec<Value, never>): Value {
  return EMPTY_PAYLOAD.read(codec);
}

export function overloaded(what: string, name: string, limit: number): RpcError {
  return new RpcError("overloaded", overLimit(what, name, limit));
}
