import { dispose } from "../../platform/dispose.js";
import { pointerOf } from "../wire/codecs.js";
import type { Codec } from "../wire/layout.js";
import { BrokenCapability, type Capability } from "./capability.js";
import { RpcError } from "./error.js";
import { FlowControl } from "./flow-control.js";
import type { Method } from "./method.js";
import { PendingCall, type PipelineOf } from "./pending-call.js";

/** Options of one call. */
export interface CallOptions {
  /** Only the pipeline will be used, so the callee need not return. The call must not be awaited. */
  readonly onlyPromisePipeline?: boolean;
}

/** The class of an interface's clients. */
export type ClientClass<Instance extends Client> = new (capability: Capability) => Instance;

const DISPOSED = new BrokenCapability(
  new RpcError(
    "failed",
    "This client was disposed of, handed over in results, or borrowed from a call that is over. To keep a client, call dup() on it first.",
  ),
);

let lent: Capability | undefined;

/** Makes the next client a borrowed one. Generated code constructs clients, and passes on only the capability. */
export function lend(capability: Capability): Capability {
  lent = capability;
  return capability;
}

/**
 * A typed reference to an object; generated clients add the methods. By itself it is the type `Capability`.
 * Its own members start with `$` where a schema could use the name, since a schema's names cannot.
 *
 * A client read from params, results or a pipeline is borrowed from that call, and disposing of it does nothing.
 */
export class Client implements Disposable {
  // Not class fields: V8 defines those slowly in a class that has many subclasses.
  /** @internal */ declare $capability: Capability;
  /** @internal */ declare $flow: FlowControl | undefined;
  /** @internal */ declare $borrowed: boolean;
  /** For generated code: what the parameters of a generic interface are bound to. */
  declare protected $codecs: readonly Codec<unknown, never>[];

  constructor(capability: Capability) {
    this.$capability = capability;
    this.$flow = undefined;
    this.$borrowed = capability === lent;
    lent = undefined;
  }

  /** @internal The capability, borrowed; or a broken one if this client has outlived it. */
  $live(): Capability {
    return this.$capability.isAlive() ? this.$capability : DISPOSED;
  }

  /** Another reference to the same object, to be disposed of separately. */
  dup(): this {
    const $capability = this.$live().dup();
    // The client of a generic interface also carries its codecs.
    if (!this.$codecs) return new (this.constructor as ClientClass<this>)($capability);
    return Object.assign(Object.create(Object.getPrototypeOf(this)), this, new Client($capability));
  }

  /** The same reference, not a duplicate, seen as another interface. */
  $as<Instance extends Client>(Interface: ClientClass<Instance>): Instance {
    return new Interface(this.$borrowed ? lend(this.$capability) : this.$capability);
  }

  [dispose](): void {
    if (this.$borrowed) return;
    const capability = this.$capability;
    this.$capability = DISPOSED;
    capability.release();
  }

  /** For generated code. */
  protected $codec<Value, Init>(index: number): Codec<Value, Init> {
    return this.$codecs[index] as Codec<Value, Init>;
  }

  /** For generated code. */
  protected $call<Init, Results, Pipeline = undefined>(
    method: Method<unknown, Init, Results>,
    params: Init,
    options?: CallOptions,
    pipelineOf?: PipelineOf<Pipeline>,
  ): PendingCall<Results, Pipeline> {
    const plain = method.kind === "pipelined" ? undefined : "noPromisePipelining";
    const hint = options?.onlyPromisePipeline ? "onlyPromisePipeline" : plain;
    // A call such as `end` must not vouch for a stream that has lost a write.
    const target = this.$flow?.error ? new BrokenCapability(this.$flow.error) : this.$live();
    return new PendingCall(target, method, params, hint, pipelineOf);
  }

  /** For generated code. The promise resolves when there is room for another call. */
  protected $stream<Init>(method: Method<unknown, Init>, params: Init): Promise<void> {
    const target = this.$live();
    if (target instanceof BrokenCapability) return Promise.reject(this.$flow?.error ?? target.error);
    target.flow ??= new FlowControl();
    this.$flow = target.flow;
    try {
      return this.$flow.send(target, method, params);
    } catch (thrown) {
      return Promise.reject(thrown);
    }
  }
}

/** The codec of an interface, given how to make its client. A null capability is undefined. */
export function clientOf<Instance extends Client>(
  create: (capability: Capability) => Instance,
): Codec<Instance | undefined> {
  const codec = pointerOf<Instance | undefined>(
    (reader) => {
      const entry = reader.capability(0);
      return entry && create(lend(entry instanceof Client ? entry.$capability : (entry as Capability)));
    },
    (builder, client) => {
      if (client !== undefined && !client?.$capability) {
        throw new TypeError("A field of an interface type takes a client. To pass a server, wrap it with serve().");
      }
      builder.capability(0, client);
    },
  );
  creators.set(codec, create);
  return codec;
}

const creators = new WeakMap<object, (capability: Capability) => Client>();

/** The codec of the type `Capability`. */
export const anyClient: Codec<Client | undefined> = /* @__PURE__ */ clientOf((capability) => new Client(capability));

/** What a pipeline holds for a generic parameter: its client if it is an interface, or else an untyped one. */
export type ClientFor<Value> = NonNullable<Value> extends Client ? NonNullable<Value> : Client;

/** For generated code. */
export function clientFor<Value>(codec: Codec<Value, never>, capability: Capability): ClientFor<Value> {
  return (creators.get(codec)?.(capability) ?? new Client(capability)) as ClientFor<Value>;
}
