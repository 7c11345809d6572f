import type { CapDescriptor } from "../../generated/rpc.js";
import { BrokenCapability, type Capability, ignore, innermost, type Unsubscribe } from "../capability/capability.js";
import { toRpcError } from "../capability/error.js";
import { pin, writeDescriptor } from "./descriptors.js";
import { overloaded, protocolError, writeException } from "./exception.js";
import { type ExportId, IdTable } from "./ids.js";
import type { Peer } from "./peer.js";

interface Export {
  readonly id: ExportId;
  /** The table owns one count, however many the peer has. */
  capability: Capability;
  /** How often we have named it, less what the peer has released. */
  sent: number;
  stopWatching: Unsubscribe;
}

/** Our capabilities that the peer holds. */
export class Exports {
  readonly table = new IdTable<ExportId, Export>();
  readonly #byCapability = new Map<Capability, Export>();
  /** Enters the map only when the next is made. Most are released before that, and a Map is slow to empty. */
  #newest: Export | undefined;

  constructor(private readonly peer: Peer) {}

  get size(): number {
    return this.table.size;
  }

  has(capability: Capability): boolean {
    return this.#entryOf(capability) !== undefined;
  }

  /** Borrowed. */
  find(id: ExportId): Capability | undefined {
    return this.table.get(id)?.capability;
  }

  /** Like `find`, for an id that the peer has no excuse to get wrong. */
  get(id: ExportId): Capability {
    return this.#entry(id).capability;
  }

  /** Gives the peer one more count of `capability`, and notes its id in `sent`. */
  add(capability: Capability, sent: ExportId[]): CapDescriptor.Init {
    const entry = this.#entryOf(capability) ?? this.#create(capability);
    entry.sent++;
    sent.push(entry.id);
    return capability.isPromise()
      ? { which: "senderPromise", senderPromise: entry.id }
      : { which: "senderHosted", senderHosted: entry.id };
  }

  release(id: ExportId, count: number): void {
    const entry = this.#entry(id);
    if (count > entry.sent) throw protocolError(`export ${id} was released more often than it was sent`);
    entry.sent -= count;
    if (entry.sent > 0) return;
    this.table.delete(id);
    this.#forget(entry);
    entry.capability.release();
  }

  releaseEach(ids: readonly ExportId[] | undefined): void {
    if (ids && !this.peer.error) for (const id of ids) this.release(id, 1);
  }

  disconnect(): void {
    const entries = this.table.clear();
    for (const entry of entries) this.#forget(entry);
    for (const entry of entries) entry.capability.release();
  }

  #entry(id: ExportId): Export {
    const entry = this.table.get(id);
    if (!entry) throw protocolError(`there is no export ${id}`);
    return entry;
  }

  #entryOf(capability: Capability): Export | undefined {
    return this.#newest?.capability === capability ? this.#newest : this.#byCapability.get(capability);
  }

  #create(capability: Capability): Export {
    const { maxExports } = this.peer.limits;
    if (this.size >= maxExports)
      throw overloaded("The count of capabilities held by the peer", "maxExports", maxExports);
    const entry: Export = { id: this.table.nextId, capability: capability.dup(), sent: 0, stopWatching: ignore };
    this.table.add(entry);
    if (this.#newest) this.#byCapability.set(this.#newest.capability, this.#newest);
    this.#newest = entry;
    if (capability.isPromise()) entry.stopWatching = capability.onResolved(() => this.#resolve(entry));
    return entry;
  }

  #forget(entry: Export): void {
    entry.stopWatching();
    if (this.#newest === entry) this.#newest = undefined;
    else if (this.#byCapability.get(entry.capability) === entry) this.#byCapability.delete(entry.capability);
  }

  #resolve(entry: Export): void {
    const { peer } = this;
    const promise = entry.capability;
    const resolution = innermost(promise);
    this.#forget(entry);
    if (peer.error) return;
    entry.capability = pin(peer, resolution);
    try {
      if (resolution instanceof BrokenCapability) throw resolution.error;
      const cap = writeDescriptor(peer, resolution, []);
      peer.outbox.send({ which: "resolve", resolve: { promiseId: entry.id, which: "cap", cap } });
    } catch (thrown) {
      const exception = writeException(toRpcError(thrown));
      peer.outbox.send({ which: "resolve", resolve: { promiseId: entry.id, which: "exception", exception } });
    }
    promise.release();
  }
}
