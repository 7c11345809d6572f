const MIB = 1024 * 1024;

/** Each is far above what real schemas need, and keeps a broken or hostile one from taking the stack or the heap. */
export const LIMITS = {
  schemaBytes: 4 * MIB,
  embedBytes: 16 * MIB,
  /** Aliases and constants can each repeat the last one twice, so a few lines could ask for terabytes. */
  compiledBytes: 48 * MIB,
  /** Cap'n Proto readers refuse messages that nest deeper than this by default. */
  nesting: 64,
  /** Names that lead to further names, with the brackets on the way. They are followed recursively. */
  references: 256,
  typeParts: 256,
  genericParameters: 64,
  tokenLength: 255,
  /** Laying out a union takes time in the square of the fields under it, again for each union around it. */
  fields: 8192,
  /** Counts of fields, pointers and methods are 16 bits wide. */
  ordinal: 65534,
  errors: 1000,
} as const;

export const mebibytes = (bytes: number): string => `${bytes / MIB} MiB`;
