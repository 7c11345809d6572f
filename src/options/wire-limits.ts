/** Bounds on one Cap'n Proto message from a peer. */
export interface WireLimits {
  /** Size of a frame. */
  readonly maxFrameBytes: number;
  /** Segments in a frame. */
  readonly maxSegments: number;
  /** Bytes visited in reading a message. Pointers may overlap, so this can exceed its size. */
  readonly maxTraversalBytes: number;
  /** Pointers followed from the root. */
  readonly maxPointerDepth: number;
  /** Elements in all of a message's lists, Text and Data aside. */
  readonly maxListLength: number;
  /** Memory that a message's values take. A struct of no bytes on the wire still becomes an object with every field. */
  readonly maxDecodedBytes: number;
}

// The traversal, depth and segment figures are those of the reference implementation.
export const DEFAULT_WIRE_LIMITS: WireLimits = {
  maxFrameBytes: 64 << 20,
  maxSegments: 512,
  maxTraversalBytes: 64 << 20,
  maxPointerDepth: 64,
  // As many as `maxDecodedBytes` has room for.
  maxListLength: 1 << 24,
  // The largest message, if it is all Text.
  maxDecodedBytes: 129 << 20,
};

/** For messages that this process built. */
export const NO_LIMITS: WireLimits = {
  maxFrameBytes: Infinity,
  maxSegments: Infinity,
  maxTraversalBytes: Infinity,
  maxPointerDepth: Infinity,
  maxListLength: Infinity,
  maxDecodedBytes: Infinity,
};

/** What one element of a list is taken to become. */
const RECORD_BYTES = 128;

export function overLimit(what: string, name: string, limit: number): string {
  return `${what} exceeds limits.${name} (${limit}). Send less at once, or raise the limit.`;
}

/** Lays `overrides` over `defaults`, refusing unknown names and senseless values. */
export function resolveLimits<Limits extends object>(defaults: Limits, overrides: Partial<Limits> = {}): Limits {
  const limits = { ...defaults } as Record<string, unknown>;
  for (const [name, value] of Object.entries(overrides)) {
    if (!Object.hasOwn(defaults, name)) {
      throw new TypeError(`Unknown limit "${name}". The limits are: ${Object.keys(defaults).join(", ")}.`);
    }
    if (value === undefined) continue;
    if (typeof value !== "number" || !(value > 0)) {
      throw new TypeError(`limits.${name} must be a number above zero, or Infinity for no limit.`);
    }
    limits[name] = value;
  }
  if ("maxDecodedBytes" in limits) limits.maxDecodedBytes = decodedLimit(limits as unknown as WireLimits, overrides);
  return limits as Limits;
}

/** Whoever makes room for larger messages means them to be read, so this limit rises too, unless it is given. */
function decodedLimit({ maxDecodedBytes, maxTraversalBytes }: WireLimits, given: Partial<WireLimits>): number {
  const scaled = (maxTraversalBytes / DEFAULT_WIRE_LIMITS.maxTraversalBytes) * DEFAULT_WIRE_LIMITS.maxDecodedBytes;
  return given.maxDecodedBytes ?? Math.max(maxDecodedBytes, scaled, (given.maxListLength ?? 0) * RECORD_BYTES);
}
