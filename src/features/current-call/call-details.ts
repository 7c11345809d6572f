import type { Path } from "../../jsrpc/stubs/reference.js";
import type { Metadata } from "../../options/call-settings.js";
import { metadataOf } from "../../options/call-settings.js";
import type { InterceptedCall } from "../../options/interceptors.js";

/** On a call that interceptors get: the `onWarning` of its end, for those that are ours. */
export const WARN = Symbol.for("capnp-jsrpc.warn");

/** Likewise, a method that spares them a signal. It says whether it will tell the listener of a cancellation. */
export const ON_CANCEL = Symbol.for("capnp-jsrpc.onCancel");

/** Likewise, an object that a call shares with the steps of a loop over its result, and with no other call. */
export const OPERATION = Symbol.for("capnp-jsrpc.operation");

/** The call itself, at either end. */
interface Source {
  readonly context: { readonly settings: { warn(warning: Error): void } };
  readonly operation: object;
  signal(): AbortSignal;
  onCancel?(listener: () => void): void;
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

  get [OPERATION](): object {
    return this.#source.operation;
  }

  [ON_CANCEL](listener: () => void): boolean {
    this.#source.onCancel?.(listener);
    return this.#source.onCancel !== undefined;
  }
}
