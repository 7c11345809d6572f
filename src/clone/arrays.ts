/** The engine has these strings at hand, so listing the keys of an array this short is the quickest check. */
const INDEXES = /* @__PURE__ */ Array.from({ length: 16 }, (_, index) => String(index));

/** Whether the array is short, and has neither a hole nor an extra property. */
export function isShortList(array: unknown[], length: number): boolean {
  if (length > INDEXES.length) return false;
  const keys = Object.keys(array);
  return keys.length === length && (length === 0 || keys[length - 1] === INDEXES[length - 1]);
}

export function hasNoHole(array: unknown[], length: number): boolean {
  let present = 0;
  while (present < length && present in array) present++;
  return present === length;
}
