import { NULL_CAPABILITY } from "../../capnp/capability/capability.js";
import { defineOwn } from "../../clone/built-ins.js";
import { type CallResults, JsRpcTarget } from "../../generated/js-rpc.js";
import type { CallSettings } from "../../options/call-settings.js";
import { dispose } from "../../platform/dispose.js";
import type { Context } from "../context.js";
import type { StubReader } from "../jsvalue/incoming.js";
import { Hold } from "./hold.js";
import { isRuntimesDisposer } from "./native.js";
import { Origin, type Path } from "./reference.js";
import { StubReference, stubOf } from "./stub.js";

/** The stubs in one received value. */
export class ReceivedStubs implements StubReader {
  /** What is disposed of with the value. */
  owned: { dispose(why?: "call returned"): void }[] | undefined;
  #origin: Origin | undefined;

  constructor(
    readonly role: StubReader["role"],
    private readonly path: Path,
    readonly context: Context,
    private readonly options?: CallSettings,
  ) {}

  get source(): Origin {
    this.#origin ??= new Origin(this.role, this.path, this.options);
    return this.#origin;
  }

  origin(): string {
    return String(this.source);
  }

  stub(target: JsRpcTarget | undefined): object {
    const stub = new StubReference(target?.dup() ?? new JsRpcTarget(NULL_CAPABILITY), this.context, this.source);
    const held = this.context.settings.steps.holdStub(stub);
    const reference = stubOf(held) as StubReference;
    // Stubs in arguments are disposed of with their call, so they cannot leak.
    this.own(reference === stub && this.role === "the result of" ? stub.watched() : reference);
    return held;
  }

  own(part: { dispose(): void }): void {
    this.owned ??= [];
    this.owned.push(part);
  }

  disposeAll(why?: "call returned"): void {
    if (this.owned) for (const part of this.owned) part.dispose(why);
  }

  /** For an object that was decoded from `results`. The release of their `callPipeline` runs the callee's disposer. */
  attachDisposer(result: object, { hasDisposer, callPipeline }: CallResults): void {
    let disposer = nothingToDispose;
    if (hasDisposer && callPipeline) {
      const hold = new Hold(callPipeline.dup(), this.context, this.source, "result");
      disposer = () => {
        this.disposeAll();
        hold.release();
      };
      hold.releaseWith(disposer);
    } else if (this.owned) {
      disposer = () => this.disposeAll();
      stubsOnly.add(disposer);
    }
    // Only a registered type's `decode` gives a result that is frozen or has a disposer.
    if (dispose in result || !Object.isExtensible(result)) addDisposer(result, disposer);
    else defineOwn(result, dispose, disposer, false);
  }
}

/** A frozen result goes without. The stubs in it can still be disposed of one by one. */
function addDisposer(result: object, ours: () => void): void {
  if (ours === nothingToDispose) return;
  const theirs = (result as Partial<Disposable>)[dispose];
  const value = (): void => {
    try {
      theirs?.call(result);
    } finally {
      ours();
    }
  };
  Reflect.defineProperty(result, dispose, { value, writable: true, configurable: true });
}

function nothingToDispose(): void {}
const stubsOnly = new WeakSet<object>();

/** Whether returning this object hands over more than the stubs in it. A result that is passed on often does not. */
export function hasOwnDisposer(result: object): boolean {
  const disposer = (result as Partial<Disposable>)[dispose];
  if (typeof disposer !== "function" || isRuntimesDisposer(disposer)) return false;
  return disposer !== nothingToDispose && !stubsOnly.has(disposer);
}
