import { defineOwn, isError } from "../../clone/built-ins.js";
import { addStep } from "../../clone/errors.js";
import type { TypeBuilder, Types } from "../../clone/extensions.js";
import type { Serializer } from "../../clone/serializer.js";
import { TYPE_KEY } from "../../clone/tagged.js";
import { Tag } from "../../clone/tags.js";
import type { ValueSteps } from "../../jsrpc/jsvalue/codec.js";
import { decodeValue, encodeValue, STORED } from "../../jsrpc/jsvalue/codec.js";
import { createError } from "../../jsrpc/jsvalue/error.js";
import { attempt } from "../../jsrpc/jsvalue/instances.js";
import { tooDeep } from "../../options/value-limits.js";
import type { ValueType } from "../../options/value-types.js";
import { AS_PLAIN_DATA } from "../../options/value-types.js";
import { dispose } from "../../platform/dispose.js";
import { Reviver } from "./reviver.js";
import { dataOf, quoted, runStep } from "./steps.js";

/** The property of an ordinary error that holds the thrown one, if that is of a registered type. */
const CARRIED = "$jsrpcThrown";

/** The types of one end, or of one call of `serialize`. */
export class Registry implements Types {
  readonly escapesKeys: boolean;
  readonly isPlainData: boolean;
  readonly dataOf = dataOf;

  /** `isStored` is for bytes that no Worker rewrites on their way. */
  constructor(
    readonly list: readonly ValueType[] | undefined,
    readonly isStored = false,
  ) {
    this.escapesKeys = list !== undefined && !isStored;
    this.isPlainData = list === AS_PLAIN_DATA;
  }

  typeOf(value: object): ValueType | undefined {
    return this.list?.find((type) => runStep(type, "is", () => type.is(value)));
  }

  write(value: object, type: ValueType, out: Serializer, depth: number): void {
    if (depth > out.limits.maxValueDepth) {
      const hint = `Check that encode() of the type ${quoted(type.name)} does not give what its is() takes.`;
      throw new RangeError(`${tooDeep(out.limits).message} ${hint}`);
    }
    const data = dataOf(value, type);
    out.writeTag(Tag.beginObject);
    out.writeTypeKey(TYPE_KEY, true);
    for (const part of [type.name, "version", type.version, "data"]) out.writeValue(part);
    try {
      out.writeValue(data);
    } catch (thrown) {
      throw addStep(thrown, `<${type.name}>`);
    }
    out.writeTagged(Tag.endObject, 3);
  }

  builder(): TypeBuilder {
    return new Reviver(this);
  }

  /** A stock Worker should catch an error, with its name and message. So the tagged form goes inside one. */
  wrapThrown(thrown: object): unknown {
    if (!isError(thrown)) return thrown;
    const carrier = createError(String(thrown.name), String(thrown.message));
    defineOwn(carrier, "stack", thrown.stack, false);
    defineOwn(carrier, CARRIED, thrown);
    return carrier;
  }

  /** The error keeps what workerd or the thrower noted on its carrier. */
  unwrapThrown(sent: unknown): unknown {
    const carried = isError(sent) ? Reflect.get(sent, CARRIED) : undefined;
    if (typeof carried !== "object" || !carried || !this.typeOf(carried)) return sent;
    for (const key of ["stack", "durableObjectId", "durableObjectReset"]) {
      const descriptor = Object.getOwnPropertyDescriptor(sent, key);
      if (descriptor && "value" in descriptor) Reflect.defineProperty(carried, key, descriptor);
    }
    return carried;
  }

  /**
   * Copies of those `parts` that are of a registered type, by original. They are made together, so what they share stays
   * shared. Gives nothing if they hold what cannot be stored, such as a stub, or if the copies would travel differently.
   */
  remake(parts: readonly unknown[], steps: ValueSteps): Map<unknown, unknown> | undefined {
    const stored = { ...STORED, steps: { ...steps, types: new Registry(this.list, true) } };
    // A disposer must run on the original.
    const isWanted = (part: unknown) => typeof part === "object" && part && !(dispose in part) && this.typeOf(part);
    return attempt(() => {
      const instances = parts.filter(isWanted);
      if (instances.length === 0) return undefined;
      // A Set, since a type may take an array by its shape.
      const bytes = encodeValue(new Set(instances), stored);
      const copies = decodeValue(bytes, stored) as Set<unknown>;
      const again = encodeValue(copies, stored);
      if (again.length !== bytes.length || again.some((byte, index) => byte !== bytes[index])) return undefined;
      return new Map([...copies].map((copy, index) => [instances[index], copy]));
    });
  }
}
