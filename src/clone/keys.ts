const SLOTS = 1024;
export const LONGEST_RECALLED_KEY = 32;

/** Property names seen before. Reusing the string spares the engine from interning it again for every object. */
const names = new Array<string>(SLOTS).fill("");
const spellings = new Uint8Array(SLOTS * LONGEST_RECALLED_KEY);
/** The value for which each name was last found safe to assign. Prototypes can change between values. */
const checkedFor = new Float64Array(SLOTS);

function slotOf(bytes: Uint8Array, start: number, length: number): number {
  const last = start + length - 1;
  return (length * 97 + bytes[start] * 31 + bytes[(start + last) >> 1] * 7 + bytes[last] * 131) & (SLOTS - 1);
}

/** True when assignment to a plain object simply adds this name: it is no index, and no setter or frozen member has it. */
export function isAssignable(name: string): boolean {
  return name.charCodeAt(0) > 0x39 && !(name in Object.prototype);
}

/** Returns the remembered name with these Latin-1 bytes, if it is assignable. */
export function recallKey(bytes: Uint8Array, start: number, length: number, valueNumber: number): string | undefined {
  const slot = slotOf(bytes, start, length);
  const name = names[slot];
  if (name.length !== length) return undefined;
  const spelling = slot * LONGEST_RECALLED_KEY;
  for (let index = 0; index < length; index++)
    if (spellings[spelling + index] !== bytes[start + index]) return undefined;
  if (checkedFor[slot] !== valueNumber) {
    if (!isAssignable(name)) return undefined;
    checkedFor[slot] = valueNumber;
  }
  return name;
}

export function rememberKey(bytes: Uint8Array, start: number, name: string): void {
  const slot = slotOf(bytes, start, name.length);
  names[slot] = name;
  for (let index = 0; index < name.length; index++)
    spellings[slot * LONGEST_RECALLED_KEY + index] = bytes[start + index];
  checkedFor[slot] = 0;
}
