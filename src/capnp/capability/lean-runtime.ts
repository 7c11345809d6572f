// What the code in generated/ imports. It is part of every bundle, so it is made to be small: see `lean` in the generator.

import { textCodec } from "../wire/codecs.js";
import type { Codec } from "../wire/layout.js";
import type { CallOptions, ClientClass } from "./client.js";
import { Client, clientCodec } from "./client.js";
import type { Method } from "./method.js";
import { noResults } from "./method.js";
import type { PipelineOf } from "./pending-call.js";
import { ServerCapability } from "./server.js";

export type { Builder } from "../wire/builder.js";
export { structCodec as structOf } from "../wire/codecs.js";
export type { Reader } from "../wire/reader.js";
export { Client, untypedClient as anyClient } from "./client.js";
export { streamed } from "./flow-control.js";
export * from "./runtime.js";
export type { MethodContext as CallContext } from "./server.js";

/** The only built-in type that these schemas have lists of. */
export const types = { text: textCodec };

/** The member that a union without other fields was given, or else `first`. */
export function onlyMemberOf<Union extends object>(union: Union, first: keyof Union): Exclude<keyof Union, "which"> {
  const given = (Object.keys(union) as (keyof Union)[]).find((name) => union[name] !== undefined);
  return (given ?? first) as Exclude<keyof Union, "which">;
}

type AnyCodec = Codec<unknown, never>;
type Streamed = (client: Client, method: Method, params: unknown) => Promise<void>;

/** A method: its ordinal, its params, its results or `streamed`, and the pipeline of those if they hold capabilities. */
type Row = readonly [number, AnyCodec, AnyCodec | Streamed, { readonly of: PipelineOf<unknown> }?];

export interface InterfaceClass<Instance extends Client, Server, Name extends string> extends ClientClass<Instance> {
  readonly interfaceId: bigint;
  readonly methods: Readonly<Record<Name, Method>>;
  readonly codec: Codec<Instance | undefined>;
  /** The caller owns the result. The server itself must give the application's code its async context. */
  serve(server: Server): Instance;
}

/** The class of an interface's clients. */
export function interfaceOf<Instance extends Client, Server extends object, Name extends string>(
  interfaceId: bigint,
  rows: Readonly<Record<Name, Row>>,
): InterfaceClass<Instance, Server, Name> {
  const methods: Method[] = [];
  class Made extends Client {
    static readonly interfaceId = interfaceId;
    static readonly methods: Record<string, Method> = {};
    static readonly codec = clientCodec((capability) => new Made(capability));
    static readonly serve = (server: object): Made => new Made(new ServerCapability(methods, server));
  }
  for (const [name, [methodId, params, answer, pipeline]] of Object.entries<Row>(rows)) {
    const isStream = typeof answer === "function";
    const kind = isStream ? "stream" : pipeline ? "pipelined" : "plain";
    const method: Method = { interfaceId, methodId, name, params, results: isStream ? noResults : answer, kind };
    Made.methods[name] = method;
    methods.push(method);
    Reflect.set(Made.prototype, name, function (this: Made, given = {}, options?: CallOptions) {
      return isStream ? answer(this, method, given) : this.$call(method, given as never, options, pipeline?.of);
    });
  }
  return Made as unknown as InterfaceClass<Instance, Server, Name>;
}
