import { isThenable } from "../../capnp/capability/server.js";
import type { InterceptedCall, Interceptor } from "../../options/interceptors.js";
import { snapshot } from "../jsvalue/snapshot.js";
import type { Lane } from "../stubs/lane.js";
import { asSendable } from "../stubs/send-iterable.js";
import type { StubContext } from "../stubs/settings.js";
import { runChain } from "./chain.js";

/** What the interceptors stand in front of. */
export interface Intercepted {
  readonly context: StubContext;
  /** Runs the method, or throws if the call has been canceled. */
  invoke(): unknown;
  /** Keeps the target from being disposed of until `dropTarget`, though an interceptor may answer before. */
  holdTarget(): void;
  dropTarget(): void;
  /** Disposes of a result that will never be sent. */
  abandon(result: unknown): void;
  onCancel(listener: () => void): void;
}

/** Runs the incoming interceptors. The method starts only after those of the calls that came before it in `lane`. */
export function interceptIncoming(
  interceptors: readonly Interceptor[],
  call: InterceptedCall,
  lane: Lane,
  served: Intercepted,
): Promise<unknown> {
  let earlier = lane.tail;
  let state: "waiting" | "queued" | "started" | "over" = "waiting";
  let pass: (() => void) | undefined;
  /** One for each `next()` that has succeeded. */
  const results: unknown[] = [];
  const isOver = (): boolean => state === "over";

  const start = async (onReturn: (() => void) | undefined): Promise<unknown> => {
    if (isOver()) throw call.signal.reason ?? new Error("next() was called after the call had ended.");
    state = "started";
    earlier = undefined;
    pass?.();
    served.holdTarget();
    try {
      const returned = served.invoke();
      const value = asItIsNow(isThenable(returned) ? await returned : returned, served.context);
      if (isOver()) served.abandon(value);
      else results.push(value);
      return value;
    } finally {
      onReturn?.();
      served.dropTarget();
    }
  };
  const outcome = runChain(interceptors, call, (onReturn) => {
    if (!earlier || isOver()) return start(onReturn);
    state = "queued";
    return earlier.then(() => start(onReturn));
  });

  return new Promise((resolve, reject) => {
    const end = (): void => {
      state = "over";
      pass?.();
    };
    const succeed = (value: unknown): void => {
      // An interceptor that answers without awaiting `next()` has still asked for the method.
      if (state === "queued") return void earlier?.then(() => succeed(value));
      if (isOver()) served.abandon(value);
      end();
      resolve(value);
    };
    const fail = (thrown: unknown): void => {
      end();
      for (const result of new Set(results.splice(0))) served.abandon(result);
      reject(thrown);
    };
    outcome.then(succeed, fail);
    if (state === "started") return;
    lane.holdUntil(
      new Promise<void>((passed) => {
        pass = passed;
      }),
    );
    // An interceptor may never notice, and must not hold the later calls for one that nobody wants.
    served.onCancel(() => {
      if (state === "waiting" || state === "queued") fail(call.signal.reason);
    });
  });
}

/** Later calls may change what a method returned while the interceptors have it. */
function asItIsNow(result: unknown, { settings }: StubContext): unknown {
  try {
    return snapshot(asSendable(result), settings.types);
  } catch {
    // Serializing it will fail in the same way, and clean up.
    return result;
  }
}
