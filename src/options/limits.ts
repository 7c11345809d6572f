import { type ConnectionLimits, DEFAULT_CONNECTION_LIMITS } from "./connection-limits.js";
import { type CloneLimits, DEFAULT_CLONE_LIMITS } from "./value-limits.js";
import { resolveLimits } from "./wire-limits.js";

/** Bounds on what a peer can make this end hold or do. Each is a number above zero, or Infinity. */
export interface Limits extends CloneLimits, ConnectionLimits {
  /** Stubs, streams and signals in one value. */
  readonly maxExternals: number;
  /** Property names in one path. */
  readonly maxPathLength: number;
  /** The names and values of one call's metadata. */
  readonly maxMetadataBytes: number;
  /** How long a new connection may take to open. */
  readonly handshakeTimeoutMs: number;
  /** Sockets that one server has open. */
  readonly maxConnections: number;
  /** The memory that all the peers of one server, or of one isolate, make it hold. */
  readonly maxMemoryBytes: number;
  /** Bytes of messages that may wait, in each direction, on a WebSocket that came by `fetch()`. */
  readonly maxWebSocketBufferedBytes: number;
}

const DEFAULT_LIMITS: Limits = {
  ...DEFAULT_CLONE_LIMITS,
  ...DEFAULT_CONNECTION_LIMITS,
  // A result may well be a list of thousands of stubs.
  maxExternals: 16_384,
  // The longest lists of this protocol are the externals and their capabilities.
  maxListLength: 65_536,
  // workerd's.
  maxPathLength: 64,
  // What Node allows the headers of a request.
  maxMetadataBytes: 16 << 10,
  handshakeTimeoutMs: 10_000,
  // More than one process serves well, so that only a flood meets it.
  maxConnections: 65_536,
  // `serve` and `acceptRpc` know better.
  maxMemoryBytes: Infinity,
  // The largest value, if it is made of small records.
  maxDecodedBytes: 512 << 20,
  // All the memory that a Worker has.
  maxWebSocketBufferedBytes: 128 << 20,
};

/** Raising a limit on values also raises those on the frames that carry them, unless they are given too. */
export function limitsFrom(given: Partial<Limits> | undefined, defaults: Partial<Limits> | undefined): Limits {
  if (given !== undefined && (typeof given !== "object" || given === null)) {
    throw new TypeError("limits must be an object, such as { maxValueBytes: 1 << 20 }.");
  }
  const base = { ...DEFAULT_LIMITS, ...defaults };
  const { maxValueBytes, maxExternals, maxFrameBytes, maxListLength } = resolveLimits(base, given);
  const frameBytes = Math.max(maxFrameBytes, 2 * maxValueBytes);
  const derived = {
    maxFrameBytes: frameBytes,
    maxTraversalBytes: frameBytes,
    maxListLength: Math.max(maxListLength, 4 * maxExternals),
  };
  return resolveLimits({ ...base, ...derived }, given);
}
