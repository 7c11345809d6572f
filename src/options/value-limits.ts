/** Bounds on one value. The sender and the receiver each apply their own. */
export interface CloneLimits {
  /** The size of a serialized value. The default, 32 MiB, is workerd's. */
  readonly maxValueBytes: number;
  /** How deeply objects may nest. The default, 1000, fits in a default stack. */
  readonly maxValueDepth: number;
  /** The size of one BigInt, since printing or multiplying one takes more than linear time. The default is 64 KiB. */
  readonly maxBigIntBytes: number;
}

export const DEFAULT_CLONE_LIMITS: CloneLimits = {
  maxValueBytes: 32 * 1024 * 1024,
  maxValueDepth: 1000,
  maxBigIntBytes: 64 * 1024,
};

export function tooLarge(size: number, { maxValueBytes }: CloneLimits): RangeError {
  return new RangeError(
    `A serialized value of at least ${size} bytes is over the limit of ${maxValueBytes} (maxValueBytes). ` +
      "Send large data as a ReadableStream.",
  );
}

export function tooDeep({ maxValueDepth }: CloneLimits): RangeError {
  return new RangeError(`The value is nested deeper than the limit of ${maxValueDepth} (maxValueDepth).`);
}

export function checkBigIntSize(size: number, { maxBigIntBytes }: CloneLimits): void {
  if (size > maxBigIntBytes) {
    throw new RangeError(`A BigInt of ${size} bytes is over the limit of ${maxBigIntBytes} (maxBigIntBytes).`);
  }
}
