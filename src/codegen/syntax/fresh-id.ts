import { randomBytes } from "node:crypto";

/** A random id as a schema spells it. The highest bit of every id is set. */
export function freshId(): string {
  return `@0x${(randomBytes(8).readBigUInt64LE() | (1n << 63n)).toString(16)}`;
}
