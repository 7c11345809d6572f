import type { Limits } from "../../options/limits.js";

/** An isolate has 128 MB for all its connections, and a value is there twice while it is decoded. */
export const WORKER_LIMITS: Partial<Limits> = {
  maxValueBytes: 8 << 20,
  maxFrameBytes: 16 << 20,
  maxDecodedBytes: 33 << 20,
  maxWebSocketBufferedBytes: 16 << 20,
  maxBufferedBytes: 16 << 20,
  maxUnsentBytes: 64 << 20,
  // An open session takes under 3 KB, and a stub within one under 0.5 KB.
  maxCallsInFlight: 16_384,
  maxExports: 32_768,
};
