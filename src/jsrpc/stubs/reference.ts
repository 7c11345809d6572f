import type { Unsubscribe } from "../../capnp/capability/capability.js";
import type { JsRpcTarget } from "../../generated/js-rpc.js";
import type { StubContext } from "./settings.js";

export type Path = readonly string[];

/** What stands behind a stub, a promise or a binding. */
export interface Reference {
  /** Calls the member at `path`; or, without `args`, reads it. Never throws. */
  invoke(path: Path, args: unknown[] | undefined): PromiseReference;
  /** Such as `RpcStub(connected)`. */
  describe(): string;
  dispose(): void;
  onBroken(listener: (error: Error) => void): Unsubscribe;
}

export interface PromiseReference extends Reference {
  promise(): Promise<unknown>;
}

/** Where a call goes. */
export interface Route {
  readonly context: StubContext;
  /** True for a call on a binding, whose callee says when the session is over. */
  readonly isSession?: true;
  /** Called once the arguments have been serialized. The caller owns the result. Throws what the call fails with. */
  acquire(): JsRpcTarget;
  /** The call never reached a method. */
  undelivered?(): void;
}

/** Read on one of our proxies, gives its Reference. */
export const REFERENCE = Symbol("reference");

export function referenceOf(value: unknown): object | undefined {
  return (value as { [REFERENCE]?: object } | null | undefined)?.[REFERENCE];
}

/** Names the call that something came by. */
export class Origin {
  /** False while the application has never awaited the call, and so has never seen its result. */
  seen = true;

  constructor(
    private readonly role: string,
    private readonly path: Path,
  ) {}

  toString(): string {
    return `${this.role} ${this.path.length > 0 ? `${this.path.join(".")}()` : "a function"}`;
  }
}
