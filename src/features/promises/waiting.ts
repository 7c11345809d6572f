import type { CallPromise } from "../../jsrpc/calls/call-promise.js";
import type { Steps } from "../../jsrpc/feature.js";
import type { CallRequest } from "../../jsrpc/stubs/reference.js";
import type { Interceptor } from "../../options/interceptors.js";
import { InterceptedPromise } from "../controls/intercept-outgoing.js";
import {
  type Awaited,
  allOf,
  areFulfilled,
  awaitedIn,
  disposeAll,
  filled,
  type Owned,
  whenSettled,
} from "./awaited.js";

/**
 * A call that keeps its place in its lane until `wait` lets it go to `start`. It fails as soon as one of `awaited`
 * does, and disposes of `owned` when it is over.
 */
export function heldCall(
  request: CallRequest,
  awaited: readonly Awaited[],
  owned: Owned,
  wait: Interceptor,
  start: Steps["startCall"],
): CallPromise {
  const call = new InterceptedPromise(request, start, [wait]);
  allOf(awaited).catch((thrown) => call.cancel(thrown, true));
  whenSettled(call, () => disposeAll(owned));
  return call;
}

/** Stands around `start`, and gives it each call once the Awaited among its arguments have their values. */
export function waitingHere(start: Steps["startCall"]): Steps["startCall"] {
  return (request) => {
    const awaited = awaitedIn(request.args);
    if (awaited.length === 0) return start(request);
    const owned: Owned = [];
    const isReady = areFulfilled(awaited);
    const wait: Interceptor = (_, next) => (isReady ? next() : allOf(awaited).then(() => next()));
    return heldCall(request, awaited, owned, wait, (held) => start({ ...held, args: filled(held.args, owned) }));
  };
}
