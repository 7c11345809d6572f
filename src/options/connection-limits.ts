import { DEFAULT_WIRE_LIMITS, type WireLimits } from "./wire-limits.js";

/** What one connection may cost. */
export interface ConnectionLimits extends WireLimits {
  /** Calls from the peer that it has not finished with. */
  readonly maxCallsInFlight: number;
  /** Capabilities of ours that the peer holds; and, apart, those of the peer's that we hold. */
  readonly maxExports: number;
  /** Bytes of running calls and unsent replies past which reading pauses. */
  readonly maxBufferedBytes: number;
  /** Bytes that may wait for a peer that reads slowly. */
  readonly maxUnsentBytes: number;
  /** How long a peer may answer nothing, not even a ping, before it counts as dead. */
  readonly silenceTimeoutMs: number;
}

export const DEFAULT_CONNECTION_LIMITS: ConnectionLimits = {
  ...DEFAULT_WIRE_LIMITS,
  // Each live stub from a binding keeps a session, which is a call in flight, so these two go together.
  maxCallsInFlight: 250_000,
  maxExports: 500_000,
  // One value of the largest size.
  maxBufferedBytes: 32 << 20,
  // A caller may fire off hundreds of large calls in one tick.
  maxUnsentBytes: 1 << 30,
  silenceTimeoutMs: 60_000,
};

/** For any schema. A C++ client that blocks between its calls answers no ping, however well it is. */
export const DEFAULT_PLAIN_LIMITS: ConnectionLimits = /* @__PURE__ */ Object.assign({}, DEFAULT_CONNECTION_LIMITS, {
  silenceTimeoutMs: Infinity,
});
