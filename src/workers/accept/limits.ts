import { memoryLimit } from "../../jsrpc/service/budget.js";
import type { Limits } from "../../options/limits.js";

/** An isolate has 128 MB for all its connections, and a value is there twice while it is decoded. */
const WORKER_LIMITS = {
  maxValueBytes: 8 << 20,
  maxFrameBytes: 16 << 20,
  maxDecodedBytes: 33 << 20,
  maxWebSocketBufferedBytes: 16 << 20,
  maxBufferedBytes: 16 << 20,
  maxUnsentBytes: 64 << 20,
  maxMemoryBytes: 80 << 20,
  // An open session takes under 3 KB, and a stub within one under 0.5 KB.
  maxCallsInFlight: 16_384,
  maxExports: 32_768,
};

export function workerLimits(given: Partial<Limits> | undefined): Partial<Limits> {
  return { ...WORKER_LIMITS, maxMemoryBytes: memoryLimit(WORKER_LIMITS.maxMemoryBytes, given) };
}
