import { NULL_CAPABILITY } from "../../capnp/capability/capability.js";
import { defineOwn } from "../../clone/built-ins.js";
import { JsRpcTarget } from "../../generated/js-rpc.js";
import { dispose } from "../../platform/dispose.js";
import type { OpaqueHandle } from "../jsvalue/channel-token.js";
import type { StubReader } from "../jsvalue/incoming.js";
import { foreign } from "./foreign.js";
import { Hold } from "./hold.js";
import { bindingOf, serviceProxy, stubProxy } from "./proxies.js";
import { Origin, type Path } from "./reference.js";
import { ReceivedService } from "./service-stub.js";
import type { StubContext } from "./settings.js";
import { type StartCall, StubReference, stubOf } from "./stub.js";

/** The stubs in one received value. */
export class ReceivedStubs implements StubReader {
  #stubs: StubReference[] | undefined = undefined;
  #services: ReceivedService[] | undefined = undefined;
  #origin: Origin | undefined = undefined;
  #ticket = 0;

  constructor(
    private readonly role: "an argument of" | "the result of",
    private readonly path: Path,
    private readonly context: StubContext,
    private readonly startCall: StartCall,
  ) {}

  get source(): Origin {
    this.#origin ??= new Origin(this.role, this.path);
    return this.#origin;
  }

  origin(): string {
    return String(this.source);
  }

  stub(target: JsRpcTarget | undefined): object {
    const stub = new StubReference(
      target?.dup() ?? new JsRpcTarget(NULL_CAPABILITY),
      this.context,
      this.source,
      this.startCall,
    );
    this.#stubs ??= [];
    const foreignStub = this.context.settings.toForeignStub?.(stub);
    if (foreignStub) {
      this.#stubs.push(stubOf(foreignStub) as StubReference);
      return foreignStub;
    }
    // Stubs in arguments are disposed of with their call, so they cannot leak.
    this.#stubs.push(this.role === "the result of" ? stub.watched() : stub);
    return stubProxy(stub);
  }

  service(handle: OpaqueHandle): object {
    const service = new ReceivedService(handle, this.context, this.role === "an argument of", this.startCall);
    this.#services ??= [];
    this.#services.push(service);
    return serviceProxy(service);
  }

  disposeAll(why?: "call returned"): void {
    if (this.#stubs) for (const stub of this.#stubs) stub.dispose(why);
    if (this.#services) for (const service of this.#services) service.dispose();
    if (this.#ticket !== 0) this.context.scope.redeem?.(this.#ticket);
    this.#ticket = 0;
  }

  /** For an object result. `callPipeline` is borrowed. */
  completeResult(result: object, callPipeline: JsRpcTarget | undefined, hasDisposer: boolean, ticket: number): void {
    this.#ticket = ticket;
    if (this.#services && callPipeline) ReceivedService.locateIn(result, callPipeline);
    if (!this.#services || !bindingOf(result))
      this.#attachDisposer(result, hasDisposer ? callPipeline?.dup() : undefined);
  }

  /** Takes over `callPipeline`, whose release runs the callee's disposer. */
  #attachDisposer(result: object, callPipeline: JsRpcTarget | undefined): void {
    let disposer = nothingToDispose;
    if (callPipeline) {
      const hold = new Hold(callPipeline, this.context, this.source, "result");
      disposer = () => {
        this.disposeAll();
        hold.release();
      };
      hold.releaseWith(disposer);
    } else if (this.#stubs || this.#services || this.#ticket !== 0) {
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
  if (typeof disposer !== "function" || foreign.rpc?.isBlanketDisposer(disposer)) return false;
  return disposer !== nothingToDispose && !stubsOnly.has(disposer);
}
