import { CAPABILITY, FAR, malformed, WORD } from "./layout.js";
import type { Reader } from "./reader.js";

/** Follows the far pointer at `position` through its landing pad, as `Reader.follow` does a near one. */
export function followFar(reader: Reader, position: number): number {
  const { bytes, view } = reader;
  const double = (bytes[position] & 4) !== 0;
  land(reader, position);
  reader.claim(double ? 2 * WORD : WORD);
  const pad = reader.target;
  const tag = double ? pad + WORD : pad;
  const low = view.getInt32(tag, true);
  const isValid = ((low & 3) < FAR || low === CAPABILITY) && (!double || (bytes[pad] & 7) === FAR);
  if (!isValid) throw malformed("a landing pad is invalid");
  if (double) land(reader, pad);
  else reader.target = pad + WORD + (low >> 2) * WORD;
  reader.sizes = view.getUint32(tag + 4, true);
  return low & 3;
}

function land(reader: Reader, far: number): void {
  const { bounds, view } = reader;
  const segment = view.getUint32(far + 4, true);
  if (segment >= bounds.length - 1) throw malformed("a far pointer names a missing segment");
  reader.segment = segment;
  reader.target = bounds[segment] + (view.getUint32(far, true) >>> 3) * WORD;
}

export function segmentOf(bounds: readonly number[], position: number): number {
  let low = 0;
  for (let high = bounds.length - 1; high - low > 1; ) {
    const middle = (low + high) >> 1;
    if (bounds[middle] <= position) low = middle;
    else high = middle;
  }
  return low;
}
