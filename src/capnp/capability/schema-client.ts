import type { Codec } from "../wire/layout.js";
import type { Capability } from "./capability.js";
import { Client, clientCodec } from "./client.js";
import { streamed } from "./flow-control.js";
import type { Method } from "./method.js";

/**
 * A typed reference to an object; generated clients add the methods. By itself it is the type `Capability`.
 * Its own members start with `$` where a schema could use the name, since a schema's names cannot.
 *
 * A client read from params, results or a pipeline is borrowed from that call, and disposing of it does nothing.
 */
export class SchemaClient extends Client {
  /** For generated code: what the parameters of a generic interface are bound to. */
  declare protected $codecs: readonly Codec<unknown, never>[];

  override dup(): this {
    // The client of a generic interface also carries its codecs.
    if (!this.$codecs) return super.dup();
    return Object.assign(Object.create(Object.getPrototypeOf(this)), this, new Client(this.$live().dup()));
  }

  /** For generated code. */
  protected $codec<Value, Init>(index: number): Codec<Value, Init> {
    return this.$codecs[index] as Codec<Value, Init>;
  }

  /** For generated code. The promise resolves when there is room for another call. */
  protected $stream<Init>(method: Method<unknown, Init>, params: Init): Promise<void> {
    return streamed(this, method, params);
  }
}

const creators = new WeakMap<object, (capability: Capability) => Client>();

/** The codec of an interface, given how to make its client. A null capability is undefined. */
export function clientOf<Instance extends Client>(
  create: (capability: Capability) => Instance,
): Codec<Instance | undefined> {
  const codec = clientCodec(create);
  creators.set(codec, create);
  return codec;
}

/** The codec of the type `Capability`. */
export const anyClient: Codec<SchemaClient | undefined> = /* @__PURE__ */ clientOf(
  (capability) => new SchemaClient(capability),
);

/** What a pipeline holds for a generic parameter: its client if it is an interface, or else an untyped one. */
export type ClientFor<Value> = NonNullable<Value> extends Client ? NonNullable<Value> : SchemaClient;

/** For generated code. */
export function clientFor<Value>(codec: Codec<Value, never>, capability: Capability): ClientFor<Value> {
  return (creators.get(codec)?.(capability) ?? new SchemaClient(capability)) as ClientFor<Value>;
}
