import { createHash, createHmac, randomBytes } from "node:crypto";
import type { IdScheme } from "../../bindings/namespace.js";
import type { Service } from "../../jsrpc/stubs/types.js";

/** Names one Durable Object. Its text is the same as in a Worker. */
export interface DurableObjectId {
  /** The name that it was made from, if it was. */
  readonly name: string | undefined;
  /** 64 hex digits. */
  toString(): string;
  equals(other: DurableObjectId): boolean;
}

/** A binding to one Durable Object. Calls on it arrive in order. */
export type DurableObjectStub<T = unknown> = {
  readonly id: DurableObjectId;
  readonly name: string | undefined;
} & Service<T>;

/** The objects of one class, as a Worker's binding has them. */
export interface DurableObjectNamespace<T = unknown> {
  idFromName(name: string): DurableObjectId;
  /** Throws unless `id` is the text of an id of this namespace. */
  idFromString(id: string): DurableObjectId;
  newUniqueId(): DurableObjectId;
  get(id: DurableObjectId): DurableObjectStub<T>;
  getByName(name: string): DurableObjectStub<T>;
  /** Throws, as in a Worker that runs locally. It is here so that this type fits where a Worker's own is expected. */
  jurisdiction(name: string): never;
}

const HALF = 16;

class Id implements DurableObjectId {
  readonly #text: string;

  constructor(
    text: string,
    readonly name: string | undefined,
  ) {
    this.#text = text;
  }

  toString(): string {
    return this.#text;
  }

  toJSON(): string {
    return this.#text;
  }

  equals(other: DurableObjectId): boolean {
    return String(other) === this.#text;
  }

  [Symbol.for("nodejs.util.inspect.custom")](): string {
    return `DurableObjectId(${this.#text}${this.name === undefined ? "" : `, ${JSON.stringify(this.name)}`})`;
  }
}

/** UTF-8, in which workerd encodes half of a surrogate pair as it would any other code point. Node replaces it. */
function bytesOf(name: string): Buffer {
  const encode = (part: string, index: number): Buffer => {
    if (index % 2 === 0) return Buffer.from(part);
    const unit = part.charCodeAt(0);
    return Buffer.of(0xed, 0x80 | ((unit >> 6) & 0x3f), 0x80 | (unit & 0x3f));
  };
  return Buffer.concat(name.split(/(\p{Surrogate})/u).map(encode));
}

/** How workerd makes the ids of the namespace with this key. */
export function idScheme(uniqueKey: string): IdScheme {
  const key = createHash("sha256").update(uniqueKey).digest();
  const hash = (data: Buffer): Buffer => createHmac("sha256", key).update(data).digest().subarray(0, HALF);
  /** The second half of an id shows which namespace made the first. */
  const signed = (half: Buffer): string => half.toString("hex") + hash(half).toString("hex");
  return {
    fromName: (name) => signed(hash(bytesOf(name))),
    unique: () => signed(randomBytes(HALF)),
    isOwn: (text) => signed(Buffer.from(text, "hex").subarray(0, HALF)) === text,
  };
}

export function durableObjectNamespace<T>(
  uniqueKey: string,
  stubOf: (id: DurableObjectId) => DurableObjectStub<T>,
): DurableObjectNamespace<T> {
  const scheme = idScheme(uniqueKey);
  const checked = (text: unknown): string => {
    if (typeof text !== "string" || !/^[\da-f]{64}$/i.test(text)) {
      throw new TypeError("A Durable Object id is 64 hex digits. For a name, use idFromName() or getByName().");
    }
    const id = text.toLowerCase();
    if (scheme.isOwn(id)) return id;
    throw new TypeError(`This Durable Object id is not of the namespace with the uniqueKey "${uniqueKey}".`);
  };
  const idFromName = (name: string): DurableObjectId => {
    if (typeof name !== "string") throw new TypeError("The name of a Durable Object must be a string.");
    return new Id(scheme.fromName(name), name);
  };
  return {
    idFromName,
    idFromString: (id) => new Id(checked(id), undefined),
    newUniqueId: () => new Id(scheme.unique(), undefined),
    get(id) {
      if (!(id instanceof Id)) throw new TypeError("get() takes an id. For a name, use getByName().");
      checked(String(id));
      return stubOf(id);
    },
    getByName: (name) => stubOf(idFromName(name)),
    jurisdiction() {
      throw new Error("Jurisdiction restrictions are not implemented in workerd.");
    },
  };
}
