import type { Scope } from "../../jsrpc/context.js";
import type { Found } from "../../jsrpc/stubs/lookup.js";
import type { Callee, Path } from "../../jsrpc/stubs/reference.js";
import type { Metadata } from "../../options/call-settings.js";
import { metadataOf } from "../../options/call-settings.js";
import type { InterceptedCall } from "../../options/interceptors.js";

/** On a call that interceptors get: the `onWarning` of its end, for those that are ours. */
export const WARN = Symbol.for("capnp-jsrpc.warn");

/** Likewise, a method that spares them a signal. It says whether it will tell the listener of a cancellation. */
export const ON_CANCEL = Symbol.for("capnp-jsrpc.onCancel");

/** Likewise, the `CallFacts` as they are at that moment. */
export const FACTS = Symbol.for("capnp-jsrpc.facts");

/** What tracing needs to tell the names in a path from the keys of data, and to join the steps of a loop. */
export interface CallFacts {
  /** What a call shares with the steps of a loop over its result, and with no other call. */
  readonly operation?: object;
  /** At the callee: what the path starts from. */
  readonly target?: object;
  readonly isEntrypoint?: boolean;
  /** At the callee: where the path led, once it has been followed. */
  readonly found?: Found;
  readonly address?: Scope["address"];
  /** At the caller: the call that this one is pipelined on. */
  readonly source?: Callee["source"];
  /** At the caller: whether the path is a peer's, which led to a stub of this end's. */
  readonly isForwarded?: boolean;
}

/** The call itself, at either end. */
interface Source {
  readonly context: { readonly settings: { warn(warning: Error): void } };
  signal(): AbortSignal;
  onCancel?(listener: () => void): void;
  facts?(): CallFacts;
}

/** What interceptors and `currentCall()` get. Its Headers and its signal are costly, so each is made when first read. */
export class CallDetails implements InterceptedCall {
  declare readonly path: Path;
  declare readonly metadata: Headers;
  declare readonly signal: AbortSignal;
  readonly #given: Metadata | undefined;
  readonly #source: Source;
  #headers: Headers | undefined;

  static readonly #metadata: PropertyDescriptor = {
    enumerable: true,
    get(this: CallDetails): Headers {
      this.#headers ??= new Headers(this.#given as HeadersInit);
      return this.#headers;
    },
    set(this: CallDetails, headers: HeadersInit): void {
      this.#headers = new Headers(headers);
    },
  };

  static readonly #signal: PropertyDescriptor = {
    enumerable: true,
    get(this: CallDetails): AbortSignal {
      return this.#source.signal();
    },
  };

  constructor(
    path: Path,
    public args: unknown[] | undefined,
    metadata: Metadata | undefined,
    source: Source,
  ) {
    this.#given = metadata;
    this.#source = source;
    // Own properties, so that a copy such as `{ ...call }` has them.
    Object.defineProperty(this, "path", { enumerable: true, value: Object.freeze([...path]) });
    Object.defineProperty(this, "metadata", CallDetails.#metadata);
    Object.defineProperty(this, "signal", CallDetails.#signal);
  }

  /** As the interceptors have left it. Undefined for none. */
  static metadataOf(call: CallDetails): Metadata | undefined {
    return call.#headers ? metadataOf(call.#headers) : call.#given;
  }

  get [WARN](): (warning: Error) => void {
    return this.#source.context.settings.warn;
  }

  get [FACTS](): CallFacts | undefined {
    return this.#source.facts?.();
  }

  [ON_CANCEL](listener: () => void): boolean {
    this.#source.onCancel?.(listener);
    return this.#source.onCancel !== undefined;
  }
}
