import { malformed } from "../../clone/errors.js";
import type { External } from "../../generated/js-rpc.js";
import type { Context } from "../context.js";
import type { Exchange } from "./exchange.js";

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

export function mismatched(type: string, { which }: External): Error {
  return malformed(`${type} in the value has an external of the kind "${which}"`);
}
