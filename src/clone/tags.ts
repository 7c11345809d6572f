export const WRITTEN_VERSION = 15;
export const OLDEST_VERSION = 13;
export const NEWEST_VERSION = 16;

/** The byte that starts each value. Most are ASCII characters. */
// biome-ignore lint/suspicious/noConstEnum: the build inlines it, which spares a bundle the names.
export const enum Tag {
  padding = 0x00,
  oneByteString = 0x22,
  endDenseArray = 0x24,
  beginSet = 0x27,
  endSet = 0x2c,
  hole = 0x2d,
  null = 0x30,
  endMap = 0x3a,
  beginMap = 0x3b,
  endSparseArray = 0x40,
  beginDenseArray = 0x41,
  arrayBuffer = 0x42,
  date = 0x44,
  false = 0x46,
  int32 = 0x49,
  double = 0x4e,
  regExp = 0x52,
  utf8String = 0x53,
  true = 0x54,
  uint32 = 0x55,
  view = 0x56,
  bigInt = 0x5a,
  hostObject = 0x5c,
  reference = 0x5e,
  undefined = 0x5f,
  beginSparseArray = 0x61,
  twoByteString = 0x63,
  numberObject = 0x6e,
  beginObject = 0x6f,
  error = 0x72,
  stringObject = 0x73,
  falseObject = 0x78,
  trueObject = 0x79,
  bigIntObject = 0x7a,
  endObject = 0x7b,
  resizableArrayBuffer = 0x7e,
  version = 0xff,
}

/** The parts of an error, after `Tag.error` and an optional letter from `ERROR_LETTERS`. */
// biome-ignore lint/suspicious/noConstEnum: as above.
export const enum ErrorTag {
  end = 0x2e,
  cause = 0x63,
  message = 0x6d,
  stack = 0x73,
}
export const ERROR_LETTERS = "ERFSTU";
export const ERROR_TYPES = [EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError];

/** A flag's position here is its bit. */
export const REGEXP_FLAGS = "gimyusldv";
