import type { Call } from "../../capnp/capability/call.js";
import type { Unsubscribe } from "../../capnp/capability/capability.js";
import type { JsRpcTarget } from "../../generated/js-rpc.js";
import type { Lane } from "./lane.js";
import type { OutgoingStubs } from "./ownership.js";
import type { StubContext } from "./settings.js";

export type Path = readonly string[];

/** Checked names and values, as Headers lists them. */
export type Metadata = readonly (readonly [name: string, value: string])[];

/** What `withCallOptions` has set for a call. */
export interface CallSettings {
  /** Any of them cancels it. Never empty. */
  readonly signals?: readonly AbortSignal[];
  readonly timeoutMs?: number;
  readonly metadata?: Metadata;
  /** Set by the library for a call that it may cancel itself. */
  readonly isCancelable?: true;
}

/** The first of a call's signals that has aborted, if any has. */
export function abortedSignal(options: CallSettings | undefined): AbortSignal | undefined {
  return options?.signals?.find((signal) => signal.aborted);
}

/** `warn` is that of the end where the break was seen. */
export type BrokenListener = (error: Error, warn: (warning: Error) => void) => void;

/** What stands behind a stub, a promise or a binding. */
export interface Reference {
  /** Calls the member at `path`; or, without `args`, reads it. Never throws. */
  invoke(path: Path, args: unknown[] | undefined, options?: CallSettings): PromiseReference;
  /** What its calls go by, where that is not this end's options alone. */
  readonly options?: CallSettings;
  /** Set for a view, which stands for another reference in all but its options. */
  readonly viewed?: Reference;
  /** Such as `RpcStub(connected)`. */
  describe(): string;
  dispose(): void;
  onBroken(listener: BrokenListener): Unsubscribe;
}

export interface PromiseReference extends Reference {
  promise(): Promise<unknown>;
  /** Rejects the call at once. With `whole`, a call on a binding takes its session with it. */
  cancel?(reason: unknown, whole: boolean): void;
  /** Like `dispose`, for an outcome that nobody will see: the streams in it are ended too. */
  discard?(): void;
  /** For a call that has left the library: has those that are pipelined on `served` follow it there. */
  takePipelined?(served: Call, context: StubContext): void;
}

/** Where a call goes. */
export interface Route {
  readonly context: StubContext;
  lane: Lane | undefined;
  /** Set if the call has had its turn in the lanes already. */
  readonly hasWaited?: true;
  /** The route that this one only stands for. */
  readonly parent?: Route;
  /** Set for arguments that outlast this one sending of them. */
  readonly stubs?: OutgoingStubs;
  /** True for a call on a binding, whose callee says when the session is over. */
  readonly isSession?: true;
  /** Called once the arguments have been serialized. The caller owns the result. Throws what the call fails with. */
  acquire(): JsRpcTarget;
  /** The call never reached a method. */
  undelivered?(): void;
  /** For a route that takes only one call: another like it. */
  renew?(): Route;
}

/** Read on one of our proxies, gives its Reference. */
export const REFERENCE = Symbol("reference");

export function referenceOf(value: unknown): object | undefined {
  return (value as { [REFERENCE]?: object } | null | undefined)?.[REFERENCE];
}

/** Read on one of our proxies, gives what `withCallOptions` has set on it. */
export const OPTIONS = Symbol("options");

/** The proxies of every copy of this package have this key, but only their own copy knows what is behind them. */
export const ANY_COPY = Symbol.for("capnp-jsrpc.reference");

/** Throws for a stub, promise or binding that this copy of the package did not make. */
export function checkCopy(value: unknown): void {
  if (Object(value) !== value || (value as { [ANY_COPY]?: true })[ANY_COPY] !== true || referenceOf(value)) return;
  throw new TypeError(
    "Two copies of capnp-jsrpc are loaded, and this stub or binding was made by the other. " +
      "Keep one: see `npm ls capnp-jsrpc`, and leave the package out of bundles that also import it.",
  );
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
