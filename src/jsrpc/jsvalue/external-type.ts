import type { Deserializer } from "../../clone/deserializer.js";
import { malformed } from "../../clone/errors.js";
import type { External } from "../../generated/js-rpc.js";
import type { Context, ExternalSettings } from "../externals/context.js";
import type { Exchange } from "../externals/exchange.js";
import type { ValueSettings } from "./codec.js";

export interface JsValueSettings extends ValueSettings, ExternalSettings {
  readonly limits: ValueSettings["limits"] & { readonly maxExternals: number };
}

/** An external in a value that has been serialized but not sent. Until `send`, the application still has it. */
export interface OutgoingExternal {
  /** Takes the thing from the application. Clients in the result are handed over. */
  send(index: number, exchange: Exchange, context: Context): External.Init;
  /** The value will not be sent. */
  abandon?(): void;
  /** After `send`: the value is the arguments of a call on a stub. */
  sentOnStub?(): void;
  /** After `send`: the value never reached a method, so nothing will use this. */
  undelivered?(reason: Error): void;
  /** After `send`: the call was canceled, and may or may not have reached a method. */
  canceled?(reason: unknown): void;
  /** After `send`: the call's error, or a better one if this end knows what went wrong. */
  explain?(error: Error): Error;
}

/** A value being read. */
export interface Receiving {
  readonly input: Deserializer;
  readonly exchange: Exchange;
  readonly context: Context;
  /** The call that the value came by, for warnings. */
  readonly origin: string;
  /** The index of the external last taken. */
  readonly index: number;
  /** The next external. Its clients are borrowed. */
  take(): External;
  /** Registers what to undo if the value turns out to be unusable. */
  onFailure(undo: (reason: unknown) => void): void;
}

export function mismatched(type: string, { which }: External): Error {
  return malformed(`${type} in the value has an external of the kind "${which}"`);
}
