import { copyPointer } from "../any-pointer.js";
import type { Builder } from "../builder.js";
import { BIT, ELEMENT_BITS, POINTER } from "../layout.js";
import type { Reader } from "../reader.js";
import type { AnyCodec } from "../shape.js";
import { isGroup, openDefault } from "../shape-of.js";
import { type JsonField, layoutOf } from "./layouts.js";

// JSON gives a flattened struct one field at a time, so each changes a struct that is already there: the field's
// default. That struct is the "base", and is read by a reader whose cursor is on it.

/** Runs `write` with the base of a flattened struct: its part of the base around it, or else its own default, if any. */
export function withBase(field: JsonField, outer: Reader | undefined, write: (base?: Reader) => void): void {
  const codec = { ...(field.type as AnyCodec), read: write };
  if (outer?.has(field.offset)) outer.struct(field.offset, codec);
  else if (field.initial === undefined) write();
  else openDefault(field.initial as string).struct(0, codec);
}

/** Writes a field as `base` has it. */
export function copyField(builder: Builder, { type, offset }: JsonField, base: Reader): void {
  if (isGroup(type)) {
    const { common, members } = layoutOf(type);
    const member = members.find(({ which }) => which === base.uint16(type.tag as number));
    if (member) builder.uint16(type.tag as number, member.which);
    for (const field of member ? [...common, member] : common) copyField(builder, field, base);
  } else if (type.elementSize >= POINTER) copyPointer(base, builder, offset);
  else if (type.elementSize === BIT) builder.bool(offset, base.bool(offset));
  else if (ELEMENT_BITS[type.elementSize] > 0) {
    const kind = `uint${ELEMENT_BITS[type.elementSize]}` as "uint8";
    builder[kind](offset, base[kind](offset));
  }
}
