import type { IncomingCall } from "../../jsrpc/calls/incoming-call.js";
import type { ReceivedStubs } from "../../jsrpc/stubs/received.js";

/** One result may hold several iterables, and their items more. */
const kept = new WeakMap<IncomingCall, { readonly stubs: ReceivedStubs["owned"]; users: number }>();

/**
 * Takes over the stubs among a call's arguments, which would be disposed of as it returns: the body of a generator
 * runs only after that. Gives a function that lets go of them, and that may be called again.
 */
export function keepArguments(call: IncomingCall): () => void {
  const entry = kept.get(call) ?? { stubs: call.stubs.owned?.splice(0), users: 0 };
  kept.set(call, entry);
  entry.users++;
  let isKept = true;
  return () => {
    if (isKept && --entry.users === 0) for (const stub of entry.stubs ?? []) stub.dispose("call returned");
    isKept = false;
  };
}
