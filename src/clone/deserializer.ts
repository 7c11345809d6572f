import { type CloneLimits, DEFAULT_CLONE_LIMITS, tooDeep, tooLarge } from "../options/value-limits.js";
import { RealDate } from "../platform/date.js";
import { defineOwn, isAssignable, typeName } from "./built-ins.js";
import { ByteReader } from "./byte-reader.js";
import { malformed } from "./errors.js";
import type { Extensions, KeyCache, TypeBuilder, Types } from "./extensions.js";
import { isTypeKey, TYPE_KEY } from "./tagged.js";
import { ERROR_LETTERS, ERROR_TYPES, ErrorTag, NEWEST_VERSION, OLDEST_VERSION, Tag } from "./tags.js";
import { createView } from "./views.js";

export interface HostReader {
  /** Reads the payload of a host object. Returns undefined for a tag that it does not know. */
  read(tag: number, input: Deserializer): object | undefined;
}

const MAX_ARRAY_LENGTH = 2 ** 32 - 1;
/** The most slots that an array or object gets before the input has shown the values for them. */
const FREE_SLOTS = 32;

/** An index gives its object a store of its own, with room for more. */
const INDEX_STORE_WORDS = 64;

/** What each object counts against `maxValueBytes`, for types that take far more memory than input. */
const Weight = { builtIn: 16, error: 256, resizableBuffer: 4096 } as const;

let valuesRead = 0;

/** Reads one value in V8's format. Nothing in the result shares memory with the input. */
export class Deserializer extends ByteReader {
  readonly #host: HostReader | undefined;
  readonly #objects: (object | undefined)[] = [];
  /** Tells this value from every other of the process. */
  readonly valueNumber = ++valuesRead;
  readonly #types: Types | undefined;
  readonly #keyCache: KeyCache | undefined;
  #reviver: TypeBuilder | undefined;
  /** The objects whose indexes are in a hash table, by id. */
  #hashed: Set<number> | undefined;
  #version = 0;
  #depth = 0;
  #weight = 0;

  static deserialize(bytes: Uint8Array, limits: CloneLimits, host?: HostReader, extensions: Extensions = {}): unknown {
    if (bytes.length > limits.maxValueBytes) throw tooLarge(bytes.length, limits);
    const input = new (extensions.Deserializer ?? Deserializer)(bytes, limits, host, extensions);
    if (input.readByte() !== Tag.version) throw malformed("it does not start with a version");
    const version = input.readVarint();
    if (version < OLDEST_VERSION || version > NEWEST_VERSION) {
      throw malformed(`it has version ${version}, and only ${OLDEST_VERSION} to ${NEWEST_VERSION} can be read`);
    }
    input.#version = version;
    const value = input.readValue();
    input.weigh?.(0);
    if (input.position < bytes.length) throw malformed("bytes follow the value");
    return value;
  }

  constructor(bytes: Uint8Array, limits: CloneLimits, host: HostReader | undefined, { types, keyCache }: Extensions) {
    super(bytes, limits);
    this.#types = types;
    this.#keyCache = keyCache;
    this.#host = host;
  }

  /** Set where memory is counted. Hears of words on the heap that the tags do not show. */
  weigh?(words: number): void;

  /** The commonest values come first, in a method small enough to be inlined. */
  readValue(): unknown {
    const tag = this.readByte();
    if (tag === Tag.oneByteString) return this.readOneByteString();
    if (tag !== Tag.int32) return this.#readTagged(tag);
    const zigzag = this.readVarint();
    return (zigzag >>> 1) ^ -(zigzag & 1);
  }

  #readTagged(tag: number): unknown {
    switch (tag) {
      case Tag.beginObject:
      case Tag.beginDenseArray:
        break;
      case Tag.double:
        return this.readDouble();
      case Tag.true:
        return true;
      case Tag.false:
        return false;
      case Tag.padding:
        this.readTag();
        this.position--;
        return this.readValue();
      case Tag.null:
        return null;
      case Tag.undefined:
        return undefined;
      case Tag.twoByteString:
        return this.readTwoByteString();
      case Tag.utf8String:
        return this.readHostString();
      case Tag.uint32:
        return this.readVarint() >>> 0;
      case Tag.bigInt:
        return this.readBigInt();
      case Tag.reference:
        return this.#readReference();
    }
    if (++this.#depth > this.limits.maxValueDepth) throw tooDeep(this.limits);
    let object: unknown;
    if (tag === Tag.beginObject) object = this.#readPlainObject();
    else if (tag === Tag.beginDenseArray) object = this.#readDenseArray();
    else object = this.#readOtherObject(tag);
    this.#depth--;
    return object;
  }

  #readReference(): unknown {
    const id = this.readVarint();
    if (this.#reviver?.has(id)) return this.#reviver.get(id);
    const object = this.#objects[id];
    if (!object) throw malformed("it refers to an object that has not been read");
    return this.#readViewOf(object);
  }

  /** Lets the rest of a host object's payload refer to the object itself. Call it before reading any nested object. */
  adopt(hostObject: object): void {
    this.#objects[this.#objects.length - 1] ??= hostObject;
  }

  #add<T extends object>(object: T): T {
    this.#objects.push(object);
    return object;
  }

  /** Counts memory that the input does not pay for byte by byte, such as copies of an object that it refers to. */
  charge(weight: number): void {
    this.#weight += weight;
    // A lowered limit is about bytes, and should not refuse a small value for holding a few errors.
    const limit = Math.max(this.limits.maxValueBytes, DEFAULT_CLONE_LIMITS.maxValueBytes);
    if (this.#weight > limit) {
      throw new RangeError(`The value's objects would reserve more than the limit of ${limit} bytes (maxValueBytes).`);
    }
  }

  #readKey(): string | number {
    const key = this.readValue();
    if (typeof key !== "string" && typeof key !== "number") throw malformed("a key is not a string or a number");
    return key;
  }

  #readPlainObject(): unknown {
    const id = this.#objects.length;
    const object = this.#add<Record<string, unknown>>({});
    let count = 0;
    for (; ; count++) {
      if (this.#keyCache) count += this.#keyCache.readKnown(this, object);
      if (this.accept(Tag.endObject)) break;
      this.#readProperty(object, id, count);
    }
    this.expectCount(count);
    return this.#reviver?.has(id) ? this.#reviver.finish(id) : object;
  }

  /** `count` properties came before it. */
  #readProperty(object: Record<string, unknown>, id: number, count: number): void {
    const start = this.position;
    const key = this.#readKey();
    if (typeof key === "string" && isAssignable(key)) {
      this.#keyCache?.noteRead(this, start, key, count);
      object[key] = this.readValue();
    } else if (typeof key === "string" && isTypeKey(key) && this.#isOurs(key, this.bytes[start])) {
      this.#reviver ??= this.#types?.builder();
      if (!this.#reviver) throw malformed("it holds a value of a registered type");
      if (key === TYPE_KEY) this.#reviver.begin(id, object);
      defineOwn(object, key === TYPE_KEY ? key : key.slice(1), this.readValue());
    } else {
      this.weigh?.(count < 4 ? INDEX_STORE_WORDS : 8);
      if (Number(key) > FREE_SLOTS + 2 * count && !this.#hashed?.has(id)) {
        // V8 would allocate every slot below this index. One huge index makes it use a hash table for good.
        this.#hashed ??= new Set();
        this.#hashed.add(id);
        defineOwn(object, MAX_ARRAY_LENGTH - 1, 0);
        delete object[MAX_ARRAY_LENGTH - 1];
      }
      if (key in Object.prototype) defineOwn(object, key, this.readValue());
      else object[key] = this.readValue();
    }
  }

  /** Whether the type key just read, which had that tag, is not the application's own. */
  #isOurs(key: string, tag: number): boolean {
    if (this.#types?.isPlainData) return false;
    return tag === Tag.utf8String
      ? this.bytes[this.position - key.length - 1] === 0
      : this.#types?.escapesKeys === true;
  }

  #readDenseArray(): unknown[] {
    const length = this.readVarint();
    const array = this.#add(new Array<unknown>(Math.min(length, FREE_SLOTS)));
    for (let index = 0; index < length; index++) {
      if (!this.accept(Tag.hole)) array[index] = this.readValue();
    }
    if (array.length < length) array.length = length;
    return this.#readArrayProperties(array, length, Tag.endDenseArray);
  }

  #readSparseArray(): unknown[] {
    const length = this.readVarint();
    if (length > MAX_ARRAY_LENGTH) throw malformed("an array is too long");
    const array = this.#add<unknown[]>([]);
    // V8 allocates every slot of a lengthened array, unless a huge length has made it a hash table first.
    if (length > FREE_SLOTS) array.length = MAX_ARRAY_LENGTH;
    array.length = length;
    return this.#readArrayProperties(array, length, Tag.endSparseArray);
  }

  #readArrayProperties(array: unknown[], length: number, end: number): unknown[] {
    let count = 0;
    for (; !this.accept(end); count++) {
      const key = this.#readKey();
      if (key === "length") throw malformed("an array has a second length");
      if (key in Array.prototype) defineOwn(array, key, this.readValue());
      else array[key as number] = this.readValue();
      if (array.length !== length) throw malformed("an element is past the end of its array");
    }
    this.expectCount(count);
    this.expectCount(length);
    return array;
  }

  #readOtherObject(tag: number): object {
    this.charge(tag === Tag.error || tag === Tag.hostObject ? Weight.error : Weight.builtIn);
    switch (tag) {
      case Tag.hostObject:
        return this.#readHostObject();
      case Tag.date:
        return this.#add(new RealDate(this.readDouble()));
      case Tag.arrayBuffer:
        return this.#readViewOf(this.#add(this.readBytes(this.readVarint()).buffer));
      case Tag.resizableArrayBuffer:
        return this.#readViewOf(this.#add(this.#readResizableBuffer()));
      case Tag.beginMap: {
        const map = this.#add(new Map());
        let count = 0;
        for (; !this.accept(Tag.endMap); count += 2) map.set(this.readValue(), this.readValue());
        this.expectCount(count);
        return map;
      }
      case Tag.beginSet: {
        const set = this.#add(new Set());
        let count = 0;
        for (; !this.accept(Tag.endSet); count++) set.add(this.readValue());
        this.expectCount(count);
        return set;
      }
      case Tag.beginSparseArray:
        return this.#readSparseArray();
      case Tag.error:
        return this.#readError();
      case Tag.regExp:
        return this.#add(this.readRegExp());
      case Tag.trueObject:
      case Tag.falseObject:
        return this.#add(Object(tag === Tag.trueObject));
      case Tag.numberObject:
        return this.#add(Object(this.readDouble()));
      case Tag.bigIntObject:
        return this.#add(Object(this.readBigInt()));
      case Tag.stringObject:
        return this.#add(Object(this.readString()));
      default:
        throw malformed(`unknown tag 0x${tag.toString(16)}`);
    }
  }

  #readHostObject(): object {
    const id = this.#objects.push(undefined) - 1;
    const tag = this.readVarint();
    const object = this.#host?.read(tag, this);
    if (!object) throw malformed(`unknown host object type ${tag}`);
    this.#objects[id] = object;
    return object;
  }

  #readResizableBuffer(): ArrayBuffer {
    const size = this.readVarint();
    const maxByteLength = this.readVarint();
    const contents = this.borrow(size);
    if (size > maxByteLength) throw malformed("an ArrayBuffer is longer than its maximum");
    this.charge(Math.max(maxByteLength, Weight.resizableBuffer));
    const buffer = new ArrayBuffer(size, { maxByteLength });
    if (!buffer.resizable) throw malformed("this runtime has no resizable ArrayBuffer");
    new Uint8Array(buffer).set(contents);
    return buffer;
  }

  /** A view is written straight after its buffer, and stands in its place. */
  #readViewOf(buffer: object): object {
    if (this.position === this.bytes.length || !this.accept(Tag.view)) return buffer;
    // Under jest, `instanceof` would say no to a buffer that was made here.
    if (typeName(buffer) !== "ArrayBuffer") throw malformed("a view has no buffer");
    this.charge(Weight.builtIn);
    const subtag = this.readVarint();
    const offset = this.readVarint();
    const size = this.readVarint();
    return this.#add(
      createView(buffer as ArrayBuffer, subtag, offset, size, this.#version > 13 ? this.readVarint() : 0),
    );
  }

  #readError(): Error {
    const Type = ERROR_TYPES.find((_, kind) => this.accept(ERROR_LETTERS.charCodeAt(kind))) ?? Error;
    const error = this.#add(new Type(this.accept(ErrorTag.message) ? this.readString() : undefined));
    // Releases of V8 differ in the order of these two.
    for (let tag = this.readTag(); tag !== ErrorTag.end; tag = this.readTag()) {
      if (tag === ErrorTag.stack) defineOwn(error, "stack", this.readString(), false);
      else if (tag === ErrorTag.cause) defineOwn(error, "cause", this.readValue(), false);
      else throw malformed("an error has an unknown part");
    }
    return error;
  }
}
