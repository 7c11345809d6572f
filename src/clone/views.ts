import { globalNamed } from "../platform/globals.js";
import { dataCloneError, malformed } from "./errors.js";

/** Each view's subtag is the letter at its position. */
const LETTERS = "bBCwWdDhfFqQ?";
const NAMES = "Int8 Uint8 Uint8Clamped Int16 Uint16 Int32 Uint32 Float16 Float32 Float64 BigInt64 BigUint64"
  .split(" ")
  .map((element) => `${element}Array`)
  .concat("DataView");

const LENGTH_TRACKING = 1;
const ON_RESIZABLE_BUFFER = 2;

interface ViewConstructor {
  new (buffer: ArrayBuffer, offset: number, length?: number): ArrayBufferView;
  readonly BYTES_PER_ELEMENT?: number;
}

const typedArrayPrototype = Object.getPrototypeOf(Uint8Array.prototype);

/** The built-in getter sees through subclasses and other contexts, and has no name for a DataView. */
function typedArrayName(view: ArrayBufferView): string | undefined {
  return Reflect.get(typedArrayPrototype, Symbol.toStringTag, view);
}

export function viewSubtag(view: ArrayBufferView): number {
  return LETTERS.charCodeAt(NAMES.indexOf(typedArrayName(view) ?? "DataView"));
}

function isInBounds(view: ArrayBufferView): boolean {
  try {
    if (typedArrayName(view)) typedArrayPrototype.at.call(view, 0);
    return view.byteLength >= 0;
  } catch {
    return false;
  }
}

function whileResized<T>(buffer: ArrayBuffer, temporarySize: number, action: () => T): T {
  const size = buffer.byteLength;
  const tail = new Uint8Array(buffer).slice(temporarySize);
  buffer.resize(temporarySize);
  const result = action();
  buffer.resize(size);
  new Uint8Array(buffer).set(tail, size - tail.length);
  return result;
}

/** JavaScript shows whether a view follows its buffer's length only when that changes, so change it and put it back. */
function tracksLength(view: ArrayBufferView, buffer: ArrayBuffer): boolean {
  const size = buffer.byteLength;
  const before = view.byteLength;
  const step = (view as Partial<Uint8Array>).BYTES_PER_ELEMENT ?? 1;
  const end = view.byteOffset + before;
  if (end + step <= size) return false;
  const probe = end + step <= buffer.maxByteLength ? end + step : end - step;
  if (probe < view.byteOffset) return false;
  return whileResized(buffer, probe, () => isInBounds(view) && view.byteLength !== before);
}

export function viewFlags(view: ArrayBufferView): number {
  const buffer = view.buffer as ArrayBuffer;
  if (!buffer.resizable) return 0;
  if (!isInBounds(view)) throw dataCloneError("A view that is out of its buffer's bounds could not be cloned.");
  return ON_RESIZABLE_BUFFER | (tracksLength(view, buffer) ? LENGTH_TRACKING : 0);
}

export function createView(buffer: ArrayBuffer, subtag: number, offset: number, size: number, flags: number): object {
  const name = NAMES[LETTERS.indexOf(String.fromCharCode(subtag))];
  if (!name) throw malformed(`unknown view type ${subtag}`);
  const View = globalNamed<ViewConstructor>(name);
  if (!View) throw malformed(`this runtime has no ${name}`);
  const step = View.BYTES_PER_ELEMENT ?? 1;
  if (offset + size > buffer.byteLength || offset % step || size % step) {
    throw malformed(`a ${name} does not fit its buffer`);
  }
  if (!(flags & LENGTH_TRACKING && buffer.resizable)) return new View(buffer, offset, size / step);
  // Some engines make such a view only while the buffer holds a whole number of elements.
  const whole = buffer.byteLength - (buffer.byteLength % step);
  return whileResized(buffer, whole, () => new View(buffer, offset));
}
