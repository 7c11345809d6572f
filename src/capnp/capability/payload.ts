import { dispose } from "../../platform/dispose.js";
import { AnyPointer, anyPointer } from "../wire/any-pointer.js";
import type { Codec } from "../wire/layout.js";
import { Capability, NULL_CAPABILITY } from "./capability.js";

/** A client, as the table of a message that is being built holds it. */
interface Holder extends Disposable {
  /** Borrowed. */
  $live(): Capability;
}

/** They are disposed of only once all are counted, since results may name one client twice. */
const handedOver: Holder[] = [];

/** Pointer indexes that lead from a call's results, through structs, to a capability. */
export type PipelinePath = readonly number[];

export type PathKey = number | string;

export function pathKey(path: PipelinePath): PathKey {
  return path.length === 1 ? path[0] : path.join();
}

/** The params or results of a call. It owns a count of each capability in its table. */
export class Payload {
  constructor(
    readonly content: AnyPointer | undefined,
    readonly caps: readonly Capability[],
  ) {}

  /** Encodes `value`, and disposes of the clients in it. That does nothing to a borrowed one. */
  static take<Init>(codec: Codec<unknown, Init>, value: Init): Payload {
    const payload = Payload.#count(AnyPointer.from(codec, value), handedOver);
    while (handedOver.length > 0) handedOver.pop()?.[dispose]();
    return payload;
  }

  /** Encodes `value`, with counts of its own. */
  static copy<Init>(codec: Codec<unknown, Init>, value: Init): Payload {
    return Payload.#count(AnyPointer.from(codec, value), undefined);
  }

  static #count(content: AnyPointer, holders: Holder[] | undefined): Payload {
    // Clients, but capabilities for what was copied from an AnyPointer in another payload.
    const table = content.caps as (Holder | Capability)[];
    for (let index = 0; index < table.length; index++) {
      const entry = table[index];
      if (entry instanceof Capability) {
        table[index] = entry.isAlive() ? entry.dup() : NULL_CAPABILITY;
      } else {
        table[index] = entry.$live().dup();
        holders?.push(entry);
      }
    }
    return new Payload(content, table as Capability[]);
  }

  get byteLength(): number {
    return this.content?.reader.byteLength ?? 0;
  }

  /** The memory taken by what has been read of its message. */
  get decodedBytes(): number {
    return this.content?.reader.decodedBytes ?? 0;
  }

  /** Capabilities in the value are borrowed from this payload. */
  read<Value>(codec: Codec<Value, never>): Value {
    return this.#open().as(codec);
  }

  /** Borrowed. */
  capabilityAt(path: PipelinePath): Capability {
    if (this.caps.length === 0) return NULL_CAPABILITY;
    try {
      return (this.#open().capabilityAt(path) as Capability | undefined) ?? NULL_CAPABILITY;
    } catch {
      // Whoever reads these results is told how they are malformed.
      return NULL_CAPABILITY;
    }
  }

  /** Where in `caps` the capability at `path` is, or -1. */
  indexAt(path: PipelinePath): number {
    return this.content && this.capabilityAt(path) !== NULL_CAPABILITY ? this.content.reader.sizes : -1;
  }

  /** The same content, with the capabilities that `replace` hands over. */
  map(replace: (capability: Capability, index: number) => Capability): Payload {
    return this.caps.length === 0 ? this : new Payload(this.content, this.caps.map(replace));
  }

  release(): void {
    for (const capability of this.caps) capability.release();
  }

  #open(): AnyPointer {
    const content = this.content ?? NULL_POINTER;
    const { caps } = this;
    return content.caps === caps || (!content.caps && caps.length === 0) ? content : content.withCaps(caps);
  }
}

export const EMPTY_PAYLOAD = new Payload(undefined, []);

const NULL_POINTER = AnyPointer.from(anyPointer, undefined);
