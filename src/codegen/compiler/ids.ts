import { createHash } from "node:crypto";

// The format fixes MD5 here. It only spreads names over the ids; no secret rests on it.
function derive(parent: bigint, suffix: Uint8Array): bigint {
  const prefix = Buffer.alloc(8);
  prefix.writeBigUInt64LE(parent);
  return createHash("md5").update(prefix).update(suffix).digest().readBigUInt64BE() | (1n << 63n);
}

/** The id of a declaration that states none. */
export const childId = (parent: bigint, name: string): bigint => derive(parent, Buffer.from(name));

/** The id of the group at `index` among its parent's fields. */
export const groupId = (parent: bigint, index: number): bigint => derive(parent, Uint8Array.of(index, index >> 8));

/** The id of the struct that a method's list of params or results becomes. */
export const paramsId = (parent: bigint, ordinal: number, isResults: boolean): bigint =>
  derive(parent, Uint8Array.of(ordinal, ordinal >> 8, Number(isResults)));
