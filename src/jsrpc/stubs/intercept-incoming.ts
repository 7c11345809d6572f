import { isThenable } from "../../capnp/capability/server.js";
import type { InterceptedCall, Interceptor } from "../../options/interceptors.js";
import { snapshot } from "../jsvalue/snapshot.js";
import { runChain } from "./chain.js";
import type { Lane } from "./lane.js";

/** What the interceptors stand in front of. */
export interface Intercepted {
  /** Runs the method, or throws if the call has been canceled. */
  invoke(): unknown;
  /** Disposes of a result that will never be sent. */
  abandon(result: unknown): void;
}

/** Runs the incoming interceptors. The method starts only after those of the calls that came before it in `lane`. */
export async function interceptIncoming(
  interceptors: readonly Interceptor[],
  call: InterceptedCall,
  lane: Lane,
  served: Intercepted,
): Promise<unknown> {
  let earlier = lane.tail;
  let started = false;
  let over = false;
  let pass: (() => void) | undefined;
  /** The method's newest result. */
  let result: unknown;

  const start = async (onReturn: (() => void) | undefined): Promise<unknown> => {
    if (over) throw new Error("next() was called after the call had ended.");
    started = true;
    earlier = undefined;
    pass?.();
    try {
      const returned = served.invoke();
      const value = asItIsNow(isThenable(returned) ? await returned : returned);
      if (over) served.abandon(value);
      else result = value;
      return value;
    } finally {
      onReturn?.();
    }
  };
  const outcome = runChain(interceptors, call, (onReturn) =>
    earlier ? earlier.then(() => start(onReturn)) : start(onReturn),
  );
  if (!started) {
    lane.holdUntil(
      new Promise<void>((resolve) => {
        pass = resolve;
      }),
    );
  }
  try {
    return await outcome;
  } catch (thrown) {
    served.abandon(result);
    throw thrown;
  } finally {
    over = true;
    pass?.();
  }
}

/** Later calls may change what a method returned while the interceptors have it. */
function asItIsNow(result: unknown): unknown {
  try {
    return snapshot(result);
  } catch {
    // Serializing it will fail in the same way, and clean up.
    return result;
  }
}
