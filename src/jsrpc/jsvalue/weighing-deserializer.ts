import { Deserializer, type HostReader } from "../../clone/deserializer.js";
import type { Extensions } from "../../clone/extensions.js";
import { Tag } from "../../clone/tags.js";
import type { Limits } from "../../options/limits.js";
import type { CloneLimits } from "../../options/value-limits.js";
import { overLimit } from "../../options/wire-limits.js";
import { isWorkerd } from "../../platform/globals.js";
import type { Reader } from "./codec.js";
import { IncomingValue } from "./incoming.js";

/** workerd compresses its pointers. */
const WORD = isWorkerd ? 4 : 8;
/** A value's place in its array or object, with room to grow. */
const SLOT = 2;

/** By its tag, the most words that a value takes on V8's heap, apart from its parts and its contents. */
const WORDS = /* @__PURE__ */ wordsByTag();

function wordsByTag(): Uint16Array {
  // Any other is a built-in object, such as a Map or an ArrayBuffer.
  const words = new Uint16Array(256).fill(64);
  const set = (count: number, ...tags: number[]): void => {
    for (const tag of tags) words[tag] = SLOT + count;
  };
  set(0, Tag.int32, Tag.true, Tag.false, Tag.null, Tag.undefined, Tag.reference, Tag.padding);
  set(3, Tag.double, Tag.uint32);
  set(4, Tag.oneByteString, Tag.twoByteString, Tag.utf8String, Tag.bigInt);
  set(8, Tag.beginObject, Tag.beginDenseArray);
  set(16, Tag.date);
  set(512, Tag.error, Tag.hostObject);
  return words;
}

/** Bounds the memory that a value takes once it is read. An empty object is 3 bytes on the wire, and 64 here. */
export class WeighingDeserializer extends Deserializer {
  #words = 0;
  readonly #maxWords: number;
  readonly #incoming: IncomingValue | undefined;

  constructor(bytes: Uint8Array, limits: CloneLimits, host: HostReader | undefined, extensions: Extensions) {
    super(bytes, limits, host, extensions);
    const { externals } = host as Reader;
    this.#incoming = externals instanceof IncomingValue ? externals : undefined;
    const room = this.#incoming?.context.scope.activity.account?.roomFor(bytes.length) ?? Infinity;
    // Stored bytes have no such limit.
    this.#maxWords = Math.min((limits as Partial<Limits>).maxDecodedBytes ?? Infinity, room) / WORD;
  }

  override readValue(): unknown {
    const tag = this.bytes[this.position];
    const before = this.#words + (WORDS[tag] ?? 0);
    this.#words = before;
    if (before > this.#maxWords) throw this.#tooHeavy();
    const value = super.readValue();
    // A hole takes a slot too.
    if (tag === Tag.beginDenseArray) this.#words = Math.max(this.#words, before + (value as unknown[]).length * SLOT);
    else if (tag === Tag.beginMap || tag === Tag.beginSet) this.#words += (value as Set<unknown>).size * 2 * SLOT;
    return value;
  }

  override charge(bytes: number): void {
    super.charge(bytes);
    this.#words += 16 + bytes / WORD;
  }

  override weigh(words: number): void {
    this.#words += words;
    if (this.#words > this.#maxWords) throw this.#tooHeavy();
    if (this.#incoming) this.#incoming.weight = this.#words * WORD;
  }

  #tooHeavy(): Error {
    const limit = (this.limits as Limits).maxDecodedBytes;
    const account = this.#maxWords * WORD < limit ? this.#incoming?.context.scope.activity.account : undefined;
    return account?.refusal() ?? new RangeError(overLimit("A value's size in memory", "maxDecodedBytes", limit));
  }
}
