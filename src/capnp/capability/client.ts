import { dispose } from "../../platform/dispose.js";
import { pointerOf } from "../wire/codecs.js";
import type { Codec } from "../wire/layout.js";
import { BrokenCapability, type Capability } from "./capability.js";
import { RpcError } from "./error.js";
import type { FlowControl } from "./flow-control.js";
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

/**
 * What to give a client's constructor in place of `capability`, for a borrowed client. Generated code constructs
 * clients, and passes on only this one value. It is an array, since nothing else is as quick to tell from a capability.
 */
export function lend(capability: Capability): Capability {
  return [capability] as unknown as Capability;
}

/**
 * A typed reference to an object, to which generated code adds the methods. `schema-client.ts` has the public form.
 * Its own members start with `$` where a schema could use the name, since a schema's names cannot.
 *
 * A client read from params, results or a pipeline is borrowed from that call, and disposing of it does nothing.
 */
export class Client implements Disposable {
  // Not class fields: V8 defines those slowly in a class that has many subclasses.
  /** @internal */ declare $capability: Capability;
  /** @internal */ declare $flow: FlowControl | undefined;
  /** @internal */ declare $borrowed: boolean;

  constructor(capability: Capability) {
    const isLoan = Array.isArray(capability);
    this.$capability = isLoan ? capability[0] : capability;
    this.$flow = undefined;
    this.$borrowed = isLoan;
  }

  /** @internal The capability, borrowed; or a broken one if this client has outlived it. */
  $live(): Capability {
    return this.$capability.isAlive() ? this.$capability : DISPOSED;
  }

  /** Another reference to the same object, to be disposed of separately. */
  dup(): this {
    return new (this.constructor as ClientClass<this>)(this.$live().dup());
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
}

/** The codec of an interface, given how to make its client. A null capability is undefined. */
export function clientCodec<Instance extends Client>(
  create: (capability: Capability) => Instance,
): Codec<Instance | undefined> {
  return pointerOf<Instance | undefined>(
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
}

/** The codec of a capability of any interface. */
export const untypedClient: Codec<Client | undefined> = /* @__PURE__ */ clientCodec(
  (capability) => new Client(capability),
);
