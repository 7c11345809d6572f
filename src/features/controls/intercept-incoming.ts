import type { Capability } from "../../capnp/capability/capability.js";
import { isThenable } from "../../capnp/capability/server.js";
import type { IncomingCall } from "../../jsrpc/calls/incoming-call.js";
import type { Settings, Steps } from "../../jsrpc/feature.js";
import { instancesIn } from "../../jsrpc/jsvalue/contents.js";
import { snapshot } from "../../jsrpc/jsvalue/snapshot.js";
import type { Interceptor } from "../../options/interceptors.js";
import { CallDetails } from "../current-call/call-details.js";
import { detailsOf } from "../current-call/feature.js";
import { type Asker, Turn } from "./chain.js";
import { laneFor } from "./lanes.js";

/** Stands around `run`. A method starts only after those of the calls that came before it on its object. */
export function interceptIncoming(run: Steps["runMethod"], interceptors: readonly Interceptor[]): Steps["runMethod"] {
  return (call, args) => {
    const lane = laneFor(call, args !== undefined);
    if (!lane) return run(call, args);
    const details = detailsOf(call);
    details.args = args;
    const turn = new Turn({ lane });
    /** One for each `next()` that has succeeded. */
    const results = new Map<unknown, Asker>();
    let isOver = false;

    const attempt = async (asker: Asker, onReturn: (() => void) | undefined): Promise<unknown> => {
      if (isOver) throw details.signal.reason ?? new Error("next() was called after the call had ended.");
      turn.pass();
      // A canceled call may have let go of its target already.
      const release = call.isCanceled ? undefined : keepTarget(call);
      try {
        if (call.isCanceled) throw details.signal.reason;
        call.options = { ...call.options, metadata: CallDetails.metadataOf(details) };
        const returned = run(call, details.args);
        const value = asItIsNow(isThenable(returned) ? await returned : returned, call.context.settings);
        if (isOver) call.abandon(value);
        else results.set(value, asker);
        return value;
      } finally {
        onReturn?.();
        release?.();
      }
    };
    return new Promise((resolve, reject) => {
      const fulfill = (value: unknown): void => {
        if (isOver) call.abandon(value);
        for (const [result, asker] of results)
          if (asker.hasThrown && !overlap(result, value, call)) call.abandon(result);
        isOver = true;
        turn.pass();
        resolve(value);
      };
      const fail = (thrown: unknown): void => {
        isOver = true;
        turn.pass();
        for (const result of results.keys()) call.abandon(result);
        results.clear();
        reject(thrown);
      };
      turn.run(interceptors, details, attempt, fulfill, fail);
      // An interceptor may never notice, and must not hold the later calls for one that nobody wants.
      if (!turn.hasStarted) call.onCancel(() => turn.hasStarted || isOver || fail(details.signal.reason));
    });
  };
}

/** A method that ran twice may have given the same thing twice. */
function overlap(one: unknown, other: unknown, { context }: IncomingCall): boolean {
  const { types } = context.settings.steps;
  const parts = new Set(instancesIn(other, types));
  return one === other || [...instancesIn(one, types)].some((part) => parts.has(part));
}

/** An interceptor may answer before the method ends, whose target must last until then. Gives what lets go of it. */
function keepTarget(call: IncomingCall): () => void {
  let server: Capability | undefined = call.call.server.dup();
  const release = (): void => {
    server?.release();
    server = undefined;
  };
  call.onCancel(() => call.context.scope.aborted && release());
  return release;
}

/** Later calls may change what a method returned while the interceptors have it. */
function asItIsNow(result: unknown, { steps }: Settings): unknown {
  try {
    return snapshot(steps.sendable(result), steps);
  } catch {
    // Serializing it will fail in the same way, and clean up.
    return result;
  }
}
