import type { CapDescriptor, MessageTarget, PromisedAnswer } from "../../generated/rpc.js";
import type { Call, Pipeline } from "../capability/call.js";
import { BrokenCapability, type Capability, innermost } from "../capability/capability.js";
import { RpcError } from "../capability/error.js";
import { type PathKey, type Payload, type PipelinePath, pathKey } from "../capability/payload.js";
import type { ExportId, QuestionId } from "./ids.js";
import type { Peer } from "./peer.js";
import { addressOn, RemoteCapability } from "./remote.js";

/** No schema has this many. A peer whose calls we pass on could otherwise name new ones for ever. */
const MAX_PATHS = 4096;

/** A capability in the results of a question. It owns a count of that question. */
class PromisedAnswerCapability extends RemoteCapability {
  constructor(
    readonly question: Question,
    readonly path: PipelinePath,
  ) {
    super(question.peer);
    question.retain();
  }

  get isImport(): boolean {
    return false;
  }

  target(): MessageTarget.Init {
    return { which: "promisedAnswer", promisedAnswer: this.#promisedAnswer() };
  }

  descriptor(): CapDescriptor.Init {
    return { which: "receiverAnswer", receiverAnswer: this.#promisedAnswer() };
  }

  protected destroy(): void {
    this.question.release();
  }

  #promisedAnswer(): PromisedAnswer.Init {
    const transform = this.path.map((getPointerField) => ({ which: "getPointerField", getPointerField }) as const);
    return { questionId: this.question.id, transform };
  }
}

/**
 * A call that we have sent. Its Call owns a count until it returns or is canceled, and so does each capability
 * pipelined on it. Losing the last sends Finish.
 */
export class Question implements Pipeline {
  returned = false;
  finished = false;
  needsFinish = true;
  /** We passed it on for a caller that has finished it, and yet expects it to be delivered. */
  mustArrive = false;
  paramExports: ExportId[] | undefined;
  /** The call of the peer's that it took our results from, while that runs. The question owns a count of it. */
  redirect: Call | undefined;
  #call: Call | undefined;
  #count = 1;
  /** Also those that nobody holds any more, since calls made on them still need their embargo. */
  #pipelined: Map<PathKey, PromisedAnswerCapability> | undefined;

  constructor(
    readonly peer: Peer,
    readonly id: QuestionId,
    call: Call,
  ) {
    this.#call = call;
  }

  /** Once the frame is queued: lets the call's pipelined calls and its cancellation follow it. */
  attach(call: Call): void {
    call.onCancel = () => {
      this.#call = undefined;
      this.mustArrive = call.mustArrive;
      this.release();
    };
    call.retain();
    call.releaseParams();
    call.setPipeline(this);
    call.delivered();
    call.release();
  }

  pipelined(path: PipelinePath): Capability {
    this.#pipelined ??= new Map();
    const key = pathKey(path);
    const known = this.#pipelined.get(key);
    if (known?.isAlive()) return known.promised();
    if (!known && this.#pipelined.size >= MAX_PATHS) {
      return new BrokenCapability(new RpcError("overloaded", `A call was pipelined on by over ${MAX_PATHS} paths.`));
    }
    const address = new PromisedAnswerCapability(this, path);
    address.used = known?.used ?? false;
    address.losses = known?.losses;
    this.#pipelined.set(key, address);
    const promise = address.promised();
    address.release();
    return promise;
  }

  /** Takes over `results`. `isOurs` tells whether the peer named the capability at an index as one of ours. */
  resolve(results: Payload, isOurs: (index: number) => boolean): void {
    this.retain();
    const ordered = this.#pipelined && results.caps.length > 0 ? this.#embargo(results, isOurs) : results;
    if (this.#pipelined) {
      for (const { promise, path, losses } of this.#pipelined.values()) {
        losses?.passTo(ordered.capabilityAt(path));
        promise?.resolve(ordered.capabilityAt(path).dup());
      }
    }
    const call = this.#detach();
    if (call) call.resolve(ordered);
    else ordered.release();
    this.release();
  }

  reject(error: RpcError): void {
    this.retain();
    for (const { promise } of this.#pipelined?.values() ?? []) promise?.reject(error);
    this.#detach()?.reject(error);
    this.release();
  }

  retain(): void {
    this.#count++;
  }

  release(): void {
    if (--this.#count === 0) this.peer.questions.finish(this);
  }

  #detach(): Call | undefined {
    const call = this.#call;
    this.#call = this.#pipelined = undefined;
    if (!call) return undefined;
    call.onCancel = undefined;
    this.#count--;
    return call;
  }

  /**
   * Holds back every capability of ours in the results while pipelined calls are on their way back to any. Not
   * only the one that was called: a call on `callPipeline` with a path and one on a stub in the result can mean
   * the same object.
   */
  #embargo(results: Payload, isOurs: (index: number) => boolean): Payload {
    const addresses: RemoteCapability[] = [];
    const called: Capability[] = [];
    for (const address of this.#pipelined?.values() ?? []) {
      if (!address.used) continue;
      // By index, since one object can be named both as the peer's and as ours, which only passes calls on.
      const index = results.indexAt(address.path);
      if (index < 0) continue;
      const target = results.caps[index];
      if (isOurs(index)) {
        addresses.push(address);
        called.push(target);
      } else {
        const next = addressOn(this.peer, innermost(target));
        if (next) next.used = true;
      }
    }
    if (addresses.length === 0) return results;

    const targets = [...new Set([...called, ...results.caps.filter((_, index) => isOurs(index))])];
    const promises = this.peer.embargoes.hold(
      addresses,
      targets.map((target) => target.dup()),
      called,
    );
    const promiseFor = new Map(targets.map((target, index) => [target, promises[index]]));
    const held = results.map((capability) => (promiseFor.get(capability) ?? capability).dup());
    for (const promise of promises) promise.release();
    results.release();
    return held;
  }
}
