import type { Limits } from "../../options/limits.js";
import { type Options, type ResolvedOptions, resolveOptions } from "../../options/options.js";
import { type Context, type Reasons, Scope } from "../externals/context.js";
import { reasonsFor } from "../jsvalue/reasons.js";
import type { StubReference } from "./stub.js";

/** The options of one end, and the codec for errors that follows from them. */
export interface Settings extends ResolvedOptions {
  readonly reasons: Reasons;
  /** Takes over each stub that arrives, and gives the runtime's own kind of stub for the application to hold. */
  readonly toForeignStub?: (stub: StubReference) => object;
  /** Starts each method and handler, now or later but in order. `isRelay` says that it only passes a call on. */
  readonly inputGate?: (start: () => unknown, isRelay: boolean) => unknown;
  /** Takes over the disposer that the runtime gave a result, and gives a ticket for it. 0 if there is none. */
  readonly ticketFor?: (result: object) => number;
}

export type StubContext = Context<Settings>;

/** Takes what `resolveOptions` does. */
export function resolveSettings(options: Options, others?: readonly string[], defaults?: Partial<Limits>): Settings {
  const resolved = resolveOptions(options, others, defaults);
  return { ...resolved, reasons: reasonsFor(resolved) };
}

let local: { settings: Settings; scope: Scope } | undefined;

/** What stubs that were made with `new RpcStub` go by. */
export function localDefaults(): { settings: Settings; scope: Scope } {
  local ??= { settings: resolveSettings({}), scope: new Scope() };
  return local;
}
