import { isThenable } from "../../capnp/capability/server.js";
import type { IncomingCall } from "../../jsrpc/calls/incoming-call.js";
import type { Feature, Steps } from "../../jsrpc/feature.js";
import { instancesIn } from "../../jsrpc/jsvalue/contents.js";
import { checkTimeout } from "../../options/options.js";
import { dispose } from "../../platform/dispose.js";
import { allOf, awaitedIn, disposeAll, filled, holds, isPromised, type Owned, withAwaited } from "./awaited.js";
import { Caller } from "./caller.js";
import { Relays } from "./detour.js";
import { Greetings } from "./greeting.js";
import { writeMarker } from "./protocol.js";
import { recording } from "./record.js";
import { relaying } from "./relay.js";

/** For `mapRemote`, the Caller of each end. They are known by their limits, which every copy of their settings has. */
export const callers = /* @__PURE__ */ new WeakMap<object, Caller>();

/** Lets a call's promise, or a path on one, stand at any depth in arguments and results. */
export const promiseArguments: Feature = {
  name: "promiseArguments",
  extend(next, settings, options) {
    const greetings = new Greetings();
    const caller = new Caller(next.startCall, new Relays(greetings), checkTimeout(options.timeoutMs) ?? Infinity);
    callers.set(settings.limits, caller);
    return {
      ...relaying(greetings)(next, settings, options),
      startCall: (request) => recording?.call(request) ?? caller.startCall(request),
      writeExternal: (value, out, sending) =>
        writeMarker(value, out, sending) || next.writeExternal(value, out, sending),
      runMethod: awaitingResults(next.runMethod),
    };
  },
};

function awaitingResults(run: Steps["runMethod"]): Steps["runMethod"] {
  return (call, args) => {
    const result = run(call, args);
    if (isThenable(result)) return Promise.resolve(result).then((value) => withValues(value, call));
    return withValues(result, call);
  };
}

/** The result itself if it holds no promise, and else the promise of a copy that has their values. */
function withValues(result: unknown, call: IncomingCall): unknown {
  if (typeof result !== "object" || !holds(result, isPromised)) return result;
  const owned: Owned = [];
  const copy = withAwaited(result, owned);
  // A result hands over its promises, as it does its stubs.
  for (const part of call.lent ? [] : instancesIn(result)) {
    if (isPromised(part) && dispose in part) owned.push({ dispose: () => (part as unknown as Disposable)[dispose]() });
  }
  call.onCancel(() => disposeAll(owned));
  const failed = (thrown: unknown): never => {
    call.abandon(copy);
    throw thrown;
  };
  return allOf(awaitedIn(copy))
    .then(() => filled(copy, []), failed)
    .finally(() => disposeAll(owned));
}
