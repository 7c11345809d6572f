import type { Call } from "../../capnp/capability/call.js";
import type { Unsubscribe } from "../../capnp/capability/capability.js";
import type { JsRpcTarget } from "../../generated/js-rpc.js";
import type { CallSettings } from "../../options/call-settings.js";
import type { Context } from "../context.js";
import type { Settings } from "../feature.js";
import type { Laned } from "./lane.js";
import type { OutgoingStubs } from "./ownership.js";

export type Path = readonly string[];

/** `warn` is that of the end where the break was seen. */
export type BrokenListener = (error: Error, warn: (warning: Error) => void) => void;

/** What stands behind a stub, a promise or a binding. */
export interface Reference {
  /** Those of the end that it belongs to. */
  readonly settings: Settings;
  /** Calls the member at `path`; or, without `args`, reads it. Never throws. */
  invoke(path: Path, args: unknown[] | undefined, options?: CallSettings): PromiseReference;
  /** What its calls go by, where that is not this end's options alone. */
  readonly options?: CallSettings;
  /** Set for a view, which stands for another reference in all but its options. */
  readonly viewed?: Reference;
  /** What `for await` gets of it, where that is not the step of that name. */
  iterate?(options: CallSettings | undefined): AsyncIterator<unknown>;
  /** Such as `RpcStub(connected)`. */
  describe(): string;
  dispose(): void;
  onBroken(listener: BrokenListener): Unsubscribe;
}

export interface Outcome {
  readonly state: "pending" | "fulfilled" | "rejected";
  readonly outcome: unknown;
}

export interface PromiseReference extends Reference {
  promise(): Promise<unknown>;
  /** Rejects the call at once. With `endsSession`, a call on a binding takes its session with it. */
  cancel?(reason: unknown, endsSession: boolean): void;
  /** Each time that it was sent, if a feature may do that more or less often than once. */
  readonly attempts?: readonly Outcome[];
  /** For a call that has left the library: has those that are pipelined on `served` follow it there. */
  takePipelined?(served: Call, context: Context): void;
}

/** What calls are made on: a stub, the promise of one, or a binding. */
export interface Callee extends Laned {
  /** Set for a binding, where each call is a session of its own. */
  readonly startsSessions?: boolean;
  /** Set for a promise: the call whose result it is. */
  readonly source?: Outcome;
  /** The way for one call. */
  route(): Route;
}

export interface Route {
  /** The session that the call belongs to. */
  readonly context: Context;
  /** Called once the arguments have been serialized. The caller owns the result. Throws what the call fails with. */
  acquire(): JsRpcTarget;
  /** For a session that was started for this call, which now will never reach a method. */
  endSession?(): void;
}

/** A call that is about to be made. */
export interface CallRequest {
  readonly callee: Callee;
  readonly path: Path;
  /** Undefined for a read of a property. */
  readonly args: unknown[] | undefined;
  readonly options: CallSettings | undefined;
  /** Who owns the stubs among the arguments, if that is not as the compatibility flags say. */
  readonly stubs?: OutgoingStubs;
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
    /** What that call went by, if it was this end's. */
    readonly options?: CallSettings,
  ) {}

  toString(): string {
    return `${this.role} ${this.path.length > 0 ? `${this.path.join(".")}()` : "a function"}`;
  }
}
