import { type CloneLimits, tooDeep } from "../options/value-limits.js";
import { RealDate } from "../platform/date.js";
import { nodeBuffer } from "../platform/text.js";
import { hasNoHole, isShortList } from "./arrays.js";
import { type BuiltIn, builtInType, isError, isObjectPrototype, typeName } from "./built-ins.js";
import { ByteWriter } from "./byte-writer.js";
import { addKey, addStep, dataCloneError, unsupported, withPath } from "./errors.js";
import type { Extensions, KeyCache, Types } from "./extensions.js";
import { ObjectIds } from "./object-ids.js";
import { copyThroughProxy } from "./proxies.js";
import { putSimple } from "./put.js";
import { isTypeKey } from "./tagged.js";
import { ERROR_LETTERS, ERROR_TYPES, ErrorTag, REGEXP_FLAGS, Tag, WRITTEN_VERSION } from "./tags.js";
import { viewFlags, viewSubtag } from "./views.js";

export interface HostWriter {
  /**
   * Is offered each function, error and class instance, once however often the value refers to it.
   * To take one, call `out.beginHostObject`, write the payload and return true.
   */
  write(value: object, out: Serializer): boolean;
  /** Is asked last, about an instance that would be refused: whether to write its own properties as a plain object. */
  copies?(instance: object): boolean;
  /** Set if the whole value is an envelope, as a list of arguments is. */
  readonly isEnvelope?: boolean;
}

export interface WritingRules {
  /** Set for bytes that the caller keeps, which then share no memory. */
  readonly stored?: boolean;
  /** Default true. */
  readonly sendStacks?: boolean;
}

/** Writes one value in V8's format. */
export class Serializer extends ByteWriter {
  readonly #host: HostWriter | undefined;
  readonly #rules: WritingRules;
  readonly #types: Types | undefined;
  readonly #keyCache: KeyCache | undefined;
  readonly #ids = new ObjectIds();
  #depth = 0;
  /** An array that the library made has no holes and no properties, which saves looking for them. */
  #envelope: object | undefined;

  /** Unless it is to be stored, the result may be a view into a shared slab. It is never overwritten. */
  static serialize(
    value: unknown,
    limits: CloneLimits,
    host?: HostWriter,
    rules: WritingRules = {},
    extensions: Extensions = {},
  ): Uint8Array {
    const out = new Serializer(limits, host, rules, extensions);
    try {
      out.writeTagged(Tag.version, WRITTEN_VERSION);
      if (host?.isEnvelope) out.writeEnvelope(value as object);
      else out.writeValue(value);
      return out.finish(rules.stored === true);
    } catch (thrown) {
      throw withPath(thrown);
    } finally {
      out.release();
    }
  }

  private constructor(
    limits: CloneLimits,
    host: HostWriter | undefined,
    rules: WritingRules,
    { types, keyCache }: Extensions,
  ) {
    super(limits);
    this.#host = host;
    this.#rules = rules;
    this.#types = types;
    this.#keyCache = keyCache;
  }

  beginHostObject(tag: number): void {
    this.writeTagged(Tag.hostObject, tag);
  }

  writeValue(value: unknown): void {
    if (!this.writeSimple(value)) this.#writeOther(value);
  }

  /** For an object that only carries parts. The application never made it, so none of its types may take it. */
  writeEnvelope(envelope: object): void {
    this.#envelope = envelope;
    this.#writeObject(envelope);
  }

  /** Writes what `putSimple` leaves. */
  #writeOther(value: unknown): void {
    if (value === null) this.writeTag(Tag.null);
    else if (typeof value === "object") {
      if (this.#types?.list === undefined || !this.#writeRegistered(value, this.#types)) this.#writeObject(value);
    } else if (typeof value === "string") this.writeString(value);
    else if (value === undefined) this.writeTag(Tag.undefined);
    else if (typeof value === "function") this.#writeObject(value);
    else if (typeof value === "bigint") this.writeBigInt(Tag.bigInt, value);
    else throw dataCloneError(`${String(value)} could not be cloned.`);
  }

  #writeObject(value: object): void {
    // A view's buffer comes before the view, and takes the earlier id.
    const isView = ArrayBuffer.isView(value);
    const id = isView ? this.#ids.find(value) : this.#ids.findOrAdd(value);
    if (id >= 0) {
      this.writeTagged(Tag.reference, id);
      return;
    }
    if (isView) {
      this.#writeView(value);
      return;
    }
    if (++this.#depth > this.limits.maxValueDepth) throw tooDeep(this.limits);
    if (typeof value === "function") this.#writeInstance(value);
    else if (Array.isArray(value)) this.#writeArray(value);
    else if (isObjectPrototype(Object.getPrototypeOf(value))) this.#writePlainObject(value);
    else this.#writeBuiltIn(value, builtInType(value));
    this.#depth--;
  }

  #writePlainObject(object: object): void {
    this.writeTag(Tag.beginObject);
    const keyCache = this.#keyCache;
    const firstPlace = this.#depth * 32;
    let count = 0;
    let last = "";
    try {
      for (const key in object) {
        // biome-ignore lint/suspicious/noPrototypeBuiltins: in a for-in loop V8 answers this for free, unlike `Object.hasOwn`.
        if (!Object.prototype.hasOwnProperty.call(object, key)) continue;
        last = key;
        const value: unknown = object[key as keyof object];
        this.reserve(0);
        const { view } = this;
        const at = keyCache ? keyCache.putKnown(view, this.position, key, firstPlace + count) : 0;
        const end = at > 0 ? putSimple(this.bytes, view, at, value) : 0;
        if (end > 0) this.position = end;
        else if (at > 0) {
          this.position = at;
          this.#writeOther(value);
        } else {
          this.#writeNewKey(key, firstPlace + count);
          this.writeValue(value);
        }
        count++;
      }
    } catch (thrown) {
      throw addKey(thrown, last);
    }
    this.writeTagged(Tag.endObject, count);
  }

  #writeNewKey(key: string, place: number): void {
    if (!isTypeKey(key)) {
      this.writeString(key);
      this.#keyCache?.noteWritten(this.view, this.position, key, place);
    } else if (this.#types?.isPlainData) this.writeString(key);
    else if (this.#types?.escapesKeys) this.writeTypeKey(`$${key}`, true);
    else this.writeTypeKey(key, false);
  }

  /** Returns false if the value has been written before, or is of none of the types. */
  #writeRegistered(value: object, types: Types): boolean {
    const type = this.#ids.find(value) < 0 ? types.typeOf(value) : undefined;
    if (!type) return false;
    this.#ids.findOrAdd(value);
    this.#depth++;
    types.write(value, type, this, this.#depth);
    this.#depth--;
    return true;
  }

  #writeArray(array: unknown[]): void {
    const length = array.length;
    // Counting values finds extra properties without making a string of every index, and runs each getter once.
    const values = array === this.#envelope || isShortList(array, length) ? array : Object.values(array);
    const dense = values === array || (values.length >= length && hasNoHole(array, length));
    const elements = dense ? length : 0;
    this.writeTagged(dense ? Tag.beginDenseArray : Tag.beginSparseArray, length);
    let index = 0;
    try {
      for (; index < elements; index++) {
        const value = values[index];
        this.reserve(0);
        const end = putSimple(this.bytes, this.view, this.position, value);
        if (end > 0) this.position = end;
        else this.#writeOther(value);
      }
    } catch (thrown) {
      throw addKey(thrown, index);
    }
    const hasMore = values !== array && values.length > elements;
    const count = hasMore ? this.#writeArrayProperties(array, length, values, elements) : 0;
    this.writeTagged(dense ? Tag.endDenseArray : Tag.endSparseArray, count);
    this.putVarint(length);
  }

  #writeArrayProperties(array: unknown[], length: number, values: unknown[], skipped: number): number {
    const keys = Object.keys(array);
    // A getter may have changed the array. Then values are read afresh, and elements past the old end are left out.
    const unchanged = keys.length === values.length && array.length === length;
    let count = 0;
    for (let index = skipped; index < keys.length; index++) {
      const key = keys[index];
      if (array.length > length && /^\d+$/.test(key) && Number(key) >= length) continue;
      count++;
      this.writeString(key);
      try {
        this.writeValue(unchanged ? values[index] : Reflect.get(array, key));
      } catch (thrown) {
        throw addKey(thrown, key);
      }
    }
    return count;
  }

  #writeBuiltIn(value: object, type: BuiltIn | undefined): void {
    switch (type) {
      case RealDate:
        this.writeDouble(Tag.date, RealDate.prototype.getTime.call(value));
        break;
      case Map: {
        const items: unknown[] = [];
        Map.prototype.forEach.call(value, (item, key) => items.push(key, item));
        this.#writeCollection(Tag.beginMap, items, Tag.endMap);
        break;
      }
      case Set:
        this.#writeCollection(Tag.beginSet, [...Set.prototype.values.call(value)], Tag.endSet);
        break;
      case ArrayBuffer:
        this.writeArrayBuffer(value as ArrayBuffer);
        break;
      case RegExp: {
        const { source, flags } = value as RegExp;
        this.writeTag(Tag.regExp);
        this.writeString(source);
        this.writeVarint([...flags].reduce((bits, flag) => bits | (1 << REGEXP_FLAGS.indexOf(flag)), 0));
        break;
      }
      case Number:
        this.writeDouble(Tag.numberObject, Number.prototype.valueOf.call(value));
        break;
      case String:
        this.writeTag(Tag.stringObject);
        this.writeString(String.prototype.valueOf.call(value));
        break;
      case Boolean:
        this.writeTag(Boolean.prototype.valueOf.call(value) ? Tag.trueObject : Tag.falseObject);
        break;
      case BigInt:
        this.writeBigInt(Tag.bigIntObject, BigInt.prototype.valueOf.call(value));
        break;
      default:
        this.#writeInstance(value);
    }
  }

  /** `items` is a copy, so a getter that adds to the collection cannot make this endless. */
  #writeCollection(begin: number, items: unknown[], end: number): void {
    this.writeTag(begin);
    let index = 0;
    try {
      for (; index < items.length; index++) this.writeValue(items[index]);
    } catch (thrown) {
      if (begin === Tag.beginSet) throw addStep(thrown, `.values()[${index}]`);
      throw addStep(thrown, `.${index % 2 ? "values" : "keys"}()[${index >> 1}]`);
    }
    this.writeTagged(end, items.length);
  }

  #writeView(view: ArrayBufferView): void {
    // A Buffer usually sits in a pool, among bytes that belong to other parts of the process.
    const alone = nodeBuffer?.isBuffer(view);
    if (alone) {
      if (this.#depth >= this.limits.maxValueDepth) throw tooDeep(this.limits);
      this.#ids.findOrAdd({});
      this.writeTagged(Tag.arrayBuffer, view.byteLength);
      this.writeBytes(view as Uint8Array);
    } else {
      this.#writeObject(view.buffer);
    }
    const flags = alone ? 0 : viewFlags(view);
    this.#ids.findOrAdd(view);
    this.writeTagged(Tag.view, viewSubtag(view));
    this.putVarint(alone ? 0 : view.byteOffset);
    this.putVarint(view.byteLength);
    this.writeVarint(flags);
  }

  #writeInstance(value: object): void {
    if (this.#host?.write(value, this)) return;
    if (typeof value === "function") throw unsupported(value);
    const copy = copyThroughProxy(value);
    if (copy) this.#writeBuiltIn(copy, builtInType(copy));
    else if (isError(value)) this.#writeError(value);
    else if (this.#host?.copies?.(value)) this.#writePlainObject(value);
    else if (typeName(value) === "Promise") throw dataCloneError("#<Promise> could not be cloned.");
    else throw unsupported(value);
  }

  #writeError(error: Error): void {
    const { name } = error;
    this.writeTag(Tag.error);
    const kind = ERROR_TYPES.findIndex((type) => type.name === name);
    if (kind >= 0) this.writeTag(ERROR_LETTERS.charCodeAt(kind));
    if (Object.hasOwn(error, "message")) {
      this.writeTag(ErrorTag.message);
      this.writeString(String(error.message));
    }
    const stack = this.#rules.sendStacks !== false && error.stack;
    if (typeof stack === "string") {
      this.writeTag(ErrorTag.stack);
      this.writeString(stack);
    }
    if (Object.hasOwn(error, "cause")) {
      this.writeTag(ErrorTag.cause);
      try {
        this.writeValue(error.cause);
      } catch (thrown) {
        throw addKey(thrown, "cause");
      }
    }
    this.writeTag(ErrorTag.end);
  }
}
