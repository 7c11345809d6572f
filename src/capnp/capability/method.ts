import { structCodec } from "../wire/codecs.js";
import type { Codec } from "../wire/layout.js";

/** One method of an interface, as generated code describes it. */
export interface Method<Params = unknown, ParamsInit = never, Results = unknown, ResultsInit = never> {
  readonly interfaceId: bigint;
  readonly methodId: number;
  /** The name of the function that serves it. */
  readonly name: string;
  readonly params: Codec<Params, ParamsInit>;
  readonly results: Codec<Results, ResultsInit>;
  /** `plain` when the results cannot hold a capability, `stream` for `-> stream`. */
  readonly kind: "plain" | "pipelined" | "stream";
}

/** What every generated `Server` type has besides its methods. */
export interface Server {
  /** Runs once no reference and no running call is left. */
  [Symbol.dispose]?(): void;
}

/** The results of a `-> stream` method. */
export const noResults: Codec<object> = /* @__PURE__ */ structCodec(
  0,
  0,
  () => ({}),
  () => {},
);
