const MAX_LIST_LENGTH = 2 ** 29 - 1;

export function outOfRange(value: unknown, type: string): RangeError {
  const given = Object(value) === value ? "An object" : `The value ${String(value).slice(0, 40)} (${typeof value})`;
  return new RangeError(`${given} does not fit a field of type ${type}.`);
}

export function checkListLength(count: number): void {
  if (!(count <= MAX_LIST_LENGTH)) throw new RangeError(`A list needs a length of at most ${MAX_LIST_LENGTH}.`);
}
