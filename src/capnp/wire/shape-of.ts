import { NO_LIMITS } from "../../options/wire-limits.js";
import { fromHex } from "./codecs.js";
import { openFrame } from "./frames.js";
import { COMPOSITE } from "./layout.js";
import type { Reader } from "./reader.js";
import type { AnyCodec, Shape, StructShape } from "./shape.js";

/** A shape is made by generated code each time that it is asked for, and is the same for everybody. */
const shapes = new WeakMap<AnyCodec, Shape>();

/** Undefined for an interface or an AnyPointer, whose content the schema leaves open. */
export function shapeOf(type: AnyCodec | StructShape): Shape | undefined {
  if (isGroup(type)) return type;
  let shape = shapes.get(type);
  if (shape) return shape;
  shape = type.describe?.();
  if (shape) shapes.set(type, shape);
  else if (type.elementSize === COMPOSITE) {
    throw new TypeError("This codec does not describe its fields. Run jsrpc codegen again, with this release.");
  }
  return shape;
}

export function isGroup(type: AnyCodec | StructShape): type is StructShape {
  return "fields" in type;
}

/** The message that a pointer's default is, with the cursor on its root as index 0. */
export function openDefault(hex: string): Reader {
  const message = openFrame(fromHex(hex), NO_LIMITS);
  return message.seek(message.start, undefined);
}
