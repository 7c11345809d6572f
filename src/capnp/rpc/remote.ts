import type { CapDescriptor, MessageTarget } from "../../generated/rpc.js";
import type { Call } from "../capability/call.js";
import { Capability, ignore, subscribe, type Unsubscribe } from "../capability/capability.js";
import type { RpcError } from "../capability/error.js";
import type { Method } from "../capability/method.js";
import { PromiseCapability } from "../capability/promise.js";
import type { Peer } from "./peer.js";

/** An address on the peer: an import or a promised answer. It never resolves, so a route through it is fixed. */
export abstract class RemoteCapability extends Capability {
  /** Whether calls may be travelling to this address, which is what an embargo waits for. */
  used = false;
  /** The promise that stands for this address, while it is unresolved and anyone holds it. */
  promise: RemotePromise | undefined;

  constructor(readonly peer: Peer) {
    super();
  }

  abstract get isImport(): boolean;
  abstract target(): MessageTarget.Init;
  abstract descriptor(): CapDescriptor.Init;

  call(call: Call): void {
    if (this.losses?.write) {
      call.reject(this.losses.write.loss);
      return;
    }
    this.used = true;
    this.peer.questions.ask(this, call);
  }

  /** Of the calls that we only pass on, we know the dialect's. A promise may yet lead to a server that knows more. */
  protected override isWrite({ hint, interfaceId, methodId }: Call): boolean | "unknown" {
    const isKnown = (method: Method) => method.interfaceId === interfaceId && method.methodId === methodId;
    if (hint === "stream" || this.peer.dialect.streamMethods.some(isKnown)) return true;
    return this.promise ? "unknown" : false;
  }

  /** A reference, which the caller owns, to the promise for this address. */
  promised(): RemotePromise {
    if (this.promise) return this.promise.dup();
    this.promise = new RemotePromise(this.dup());
    return this.promise;
  }

  override onBroken(listener: (error: RpcError) => void): Unsubscribe {
    // A wrapper of its own, since one function may listen to several capabilities.
    if (!this.peer.error) return subscribe(this.peer.onBroken, (error) => listener(error));
    listener(this.peer.error);
    return ignore;
  }
}

/** A promise that the peer will resolve. Until then calls go to the peer, which queues them. */
export class RemotePromise extends PromiseCapability {
  /** Takes over `address`. */
  constructor(readonly address: RemoteCapability) {
    super(() => {
      address.promise = undefined;
      address.release();
    });
  }

  protected override callUnresolved(call: Call): void {
    this.address.call(call);
  }

  /** The address outlives this promise, and is what the resolution comes to. */
  protected override noteLoss(call: Call): void {
    this.address.refused(call);
  }
}

/** Where on `peer` the capability lives, if it does. It must be the end of its chain of resolutions. */
export function addressOn(peer: Peer, capability: Capability): RemoteCapability | undefined {
  const address = capability instanceof RemotePromise ? capability.address : capability;
  return address instanceof RemoteCapability && address.peer === peer ? address : undefined;
}
