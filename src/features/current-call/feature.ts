import { canceledError, type IncomingCall } from "../../jsrpc/calls/incoming-call.js";
import type { Context } from "../../jsrpc/context.js";
import type { Feature } from "../../jsrpc/feature.js";
import type { Path } from "../../jsrpc/stubs/reference.js";
import { ambientNamed } from "../../platform/ambient.js";
import { runApplication } from "../../platform/env.js";
import { guardListeners } from "../../platform/listeners.js";
import { CallDetails, type CallFacts } from "./call-details.js";

/** What a method can know of the call that it serves. */
export interface CurrentCall {
  /** The names from the stub to the member. Empty for a call of a function. */
  readonly path: Path;
  /** What the caller sent beside the arguments, as the incoming interceptors left it. */
  readonly metadata: Headers;
  /** Aborts when the caller cancels or times out, or the connection breaks. */
  readonly signal: AbortSignal;
}

/** Makes a CurrentCall, for the few methods that ask. */
export interface CallSource {
  current(): CurrentCall;
  /** Like its `signal`, without the cost of making one. */
  onCancel?(listener: () => void): void;
}

/** Set only while a method's synchronous part runs, which needs no async context. */
export const runningCall = /* @__PURE__ */ ambientNamed<CallSource>("call");

/** The call that the running method serves. Read it before the method's first `await`; it can be kept. */
export function currentCall(): CurrentCall {
  const source = runningCall.get();
  if (!source) throw new Error("currentCall() works only in a method that RPC has called, before its first await.");
  return source.current();
}

/** Lets a method ask for `currentCall()`. */
export const callDetails: Feature = {
  name: "callDetails",
  extend: (next) => ({
    runMethod(call, args) {
      const outer = runningCall.synchronous;
      runningCall.synchronous = new ServedCall(call);
      try {
        return next.runMethod(call, args);
      } finally {
        runningCall.synchronous = outer;
      }
    },
  }),
};

/** So that a call's interceptors and its method see the same ones. */
const details = new WeakMap<IncomingCall, CallDetails>();

export function detailsOf(call: IncomingCall): CallDetails {
  const known =
    details.get(call) ?? new CallDetails(call.path, undefined, call.options?.metadata, new ServedCall(call));
  details.set(call, known);
  return known;
}

/** For each target that serves an iterable, the call whose result that was. */
export const origins = /* @__PURE__ */ new WeakMap<object, IncomingCall>();

/** For a step of a loop, the call that gave the iterable. For any other call, that call. */
export function operationOf(call: IncomingCall): IncomingCall {
  return origins.get(call.receiver.target) ?? call;
}

class ServedCall implements CallSource {
  declare private made: AbortSignal | undefined;

  constructor(private readonly call: IncomingCall) {}

  get context(): Context {
    return this.call.context;
  }

  current(): CurrentCall {
    return detailsOf(this.call);
  }

  onCancel(listener: () => void): void {
    this.call.onCancel(listener);
  }

  facts(): CallFacts {
    const { receiver, found } = this.call;
    return { target: receiver.target, isEntrypoint: "hosted" in receiver, found, operation: operationOf(this.call) };
  }

  signal(): AbortSignal {
    if (this.made) return this.made;
    const { call } = this;
    const { settings, env } = call.context;
    const controller = new AbortController();
    this.made = guardListeners(controller.signal, settings.warn, env);
    const abort = (): void => controller.abort(canceledError());
    if (call.isCanceled) abort();
    else if (!call.answered) call.onCancel(() => runApplication(env, abort));
    return this.made;
  }
}
