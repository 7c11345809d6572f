/** What a caller can do about a failure: the `Exception.Type` of the RPC specification. */
export type RpcErrorType = "failed" | "overloaded" | "disconnected" | "unimplemented";

/** Extra bytes that travel with an exception, for receivers that know the id. */
export interface RpcErrorDetail {
  readonly detailId: bigint;
  readonly data: Uint8Array;
}

/** A Cap'n Proto exception. Its `message` is the `reason` on the wire. */
export class RpcError extends Error {
  override readonly name = "RpcError";
  /** Where it was raised, in the peer's words, if the peer said. Set it on an error that you throw to send one. */
  declare trace?: string;

  constructor(
    readonly type: RpcErrorType,
    reason: string,
    readonly details: readonly RpcErrorDetail[] = [],
    /** True when the exception arrived in a frame, false when this process raised it. */
    readonly remote = false,
  ) {
    super(reason);
  }
}

/** Marks why a connection ended, or could not be made, as something that another try will not change. */
export function lasting<Cause extends object>(cause: Cause): Cause {
  return Object.defineProperty(cause, "retryable", { value: false, configurable: true, writable: true });
}

/** Whether the same call could succeed if it were made again. */
export function isRetryable({ type, cause }: RpcError): boolean {
  return type === "disconnected" && (cause as { retryable?: unknown } | undefined)?.retryable !== false;
}

export function toRpcError(thrown: unknown, type: RpcErrorType = "failed"): RpcError {
  if (thrown instanceof RpcError) return thrown;
  const error = new RpcError(type, messageOf(thrown));
  error.cause = thrown;
  return error;
}

function messageOf(thrown: unknown): string {
  try {
    return String(thrown instanceof Error ? thrown.message : thrown);
  } catch {
    return "A value that cannot be shown as text was thrown.";
  }
}
