import type { CapDescriptor, MessageTarget, Resolve } from "../../generated/rpc.js";
import type { Call } from "../capability/call.js";
import { BrokenCapability, type Capability, innermost } from "../capability/capability.js";
import { RpcError } from "../capability/error.js";
import { isLoopback, readDescriptor } from "./descriptors.js";
import { overloaded, protocolError, readException } from "./exception.js";
import { type ImportId, SparseTable } from "./ids.js";
import type { Peer } from "./peer.js";
import { addressOn, RemoteCapability } from "./remote.js";

const MAX_RELEASE_COUNT = 2 ** 32 - 1;

export class Import extends RemoteCapability {
  /** How often the peer has named it: the count that Release gives back. */
  received = 0;
  awaitsResolve = false;
  /** Set when this and a promise of ours have each resolved to the other. Calls would go back and forth for ever. */
  cycle: RpcError | undefined;

  constructor(
    peer: Peer,
    readonly id: ImportId,
  ) {
    super(peer);
  }

  override call(call: Call): void {
    if (this.cycle) call.reject(this.cycle);
    else super.call(call);
  }

  get isImport(): boolean {
    return true;
  }

  target(): MessageTarget.Init {
    return { which: "importedCap", importedCap: this.id };
  }

  descriptor(): CapDescriptor.Init {
    return { which: "receiverHosted", receiverHosted: this.id };
  }

  protected destroy(): void {
    this.peer.imports.drop(this);
  }
}

/** The peer's capabilities that we hold. The table owns no count: an import leaves it with its last reference. */
export class Imports {
  readonly #table = new SparseTable<ImportId, Import>();
  /** Releases not yet sent. A busy peer names one capability in every call, and one Release covers them all. */
  #released: { readonly id: ImportId; count: number }[] = [];

  constructor(private readonly peer: Peer) {}

  get size(): number {
    return this.#table.size;
  }

  /** The caller owns the result. */
  receive(id: ImportId, isPromise: boolean): Capability {
    let entry = this.#table.get(id)?.dup();
    if (!entry) {
      const { maxExports } = this.peer.limits;
      if (this.#table.size >= maxExports)
        throw overloaded("The peer's count of capabilities", "maxExports", maxExports);
      entry = new Import(this.peer, id);
      entry.awaitsResolve = isPromise;
      this.#table.add(entry);
    }
    entry.received++;
    if (!entry.awaitsResolve) return entry;
    const promise = entry.promised();
    entry.release();
    return promise;
  }

  handleResolve(resolve: Resolve): void {
    const entry = this.#table.get(resolve.promiseId as ImportId);
    if (entry && !entry.awaitsResolve) throw protocolError(`import ${entry.id} is not an unresolved promise`);
    let target: Capability;
    if (resolve.which === "cap") {
      const descriptor = resolve.cap;
      if (!descriptor) throw protocolError("a Resolve names no capability");
      target = readDescriptor(this.peer, descriptor);
      if (entry && innermost(target) === entry) {
        entry.cycle = new RpcError("failed", "A promise resolved to itself.");
        target.release();
        target = new BrokenCapability(entry.cycle);
      } else if (entry?.promise && entry.used) {
        target = this.#behindCalls(entry, target, isLoopback(descriptor, target));
      }
    } else if (resolve.which === "exception") {
      target = new BrokenCapability(readException(resolve.exception));
    } else {
      throw protocolError("a Resolve is of an unknown kind");
    }
    if (entry) entry.awaitsResolve = false;
    entry?.losses?.passTo(target);
    // Our Release and the peer's Resolve may have crossed.
    if (entry?.promise) entry.promise.resolve(target);
    else target.release();
  }

  drop({ id, received }: Import): void {
    if (!this.#table.delete(id)) return;
    const last = this.#released.at(-1);
    if (last?.id === id) last.count += received;
    else this.#released.push({ id, count: received });
    this.peer.outbox.flushSoon();
  }

  /** Runs before each flush; and before each call, whose callee should see the disposals that came before it. */
  sendReleases(): void {
    if (this.#released.length === 0) return;
    for (const { id, count } of this.#released) {
      for (let left = count; left > 0; left -= MAX_RELEASE_COUNT) {
        this.peer.outbox.send({ which: "release", release: { id, referenceCount: Math.min(left, MAX_RELEASE_COUNT) } });
      }
    }
    this.#released = [];
  }

  disconnect(error: RpcError): void {
    for (const entry of this.#table.clear()) entry.promise?.reject(error);
  }

  /** Keeps later calls on `target`, which it takes over, behind those already sent to `entry`. */
  #behindCalls(entry: Import, target: Capability, loopback: boolean): Capability {
    if (loopback) return this.peer.embargoes.hold([entry], [target])[0];
    const address = addressOn(this.peer, target);
    if (address) address.used = true;
    return target;
  }
}
