import type { CallPromise } from "../../jsrpc/calls/call-promise.js";
import { refuseCall } from "../../jsrpc/calls/outgoing-call.js";
import type { Steps } from "../../jsrpc/feature.js";
import type { CallRequest } from "../../jsrpc/stubs/reference.js";
import type { Interceptor } from "../../options/interceptors.js";
import { withDeadlines } from "../controls/deadline.js";
import {
  areFulfilled,
  awaitedIn,
  disposeAll,
  filled,
  holds,
  isPromised,
  type Owned,
  whenSettled,
  withAwaited,
} from "./awaited.js";
import { calleeOf, type Relays } from "./detour.js";
import { Queue } from "./queue.js";
import { heldCall, waitingHere } from "./waiting.js";

/** The caller's half of promiseArguments. It sends a call to the peer's relay if it can, and else has it wait here. */
export class Caller {
  constructor(
    readonly start: Steps["startCall"],
    readonly relays: Relays,
    readonly timeoutMs: number,
  ) {}

  startCall(request: CallRequest): CallPromise {
    const { callee, args } = request;
    this.relays.note(callee);
    const hasPromise = args?.some((argument) => holds(argument, isPromised));
    if (!hasPromise && !Queue.isBusy(callee)) return this.start(request);
    return withDeadlines((timed) => this.#enqueue(timed), this.timeoutMs)(request);
  }

  #enqueue(request: CallRequest): CallPromise {
    const { callee } = request;
    const { context } = callee.route();
    const owned: Owned = [];
    let args: unknown[] | undefined;
    try {
      args = withAwaited(request.args, owned);
    } catch (thrown) {
      disposeAll(owned);
      return refuseCall({ ...request, args: undefined }, context, thrown);
    }
    const awaited = awaitedIn(args);
    const queue = Queue.of(callee);
    const isReady = (): boolean => areFulfilled(awaited) || this.relays.canServe(context.scope, awaited);
    let leave = (): void => {};
    const wait: Interceptor = (_, next) => {
      const [earlier, turn] = [callee.lane?.tail, queue.lane.tail];
      // Only now, since a stub among the arguments may have this very lane.
      leave = queue.join();
      if (!turn && isReady()) return next();
      return Promise.all([this.relays.until(awaited, isReady), turn]).then(async () => {
        // The earlier calls have left in a batch, or on a connection that is closing. This one cannot follow them.
        if (queue.detour?.isCurrent === false) await earlier?.then(() => queue.endDetour());
        return next();
      });
    };
    const send = (held: CallRequest): CallPromise => {
      const ready = { ...held, args: filled(held.args, owned) };
      const isDirect = !queue.detour && (areFulfilled(awaited) || !this.relays.peerOf(context.scope));
      if (isDirect) {
        const call = waitingHere(this.start)(ready);
        const tail = held.callee.lane?.tail;
        if (tail) void tail.then(leave);
        else leave();
        return call;
      }
      queue.detour ??= this.relays.detour(context.scope, callee, held.callee);
      const via = calleeOf(queue.detour.call, callee.source);
      const call = this.start({ ...ready, callee: via });
      void queue.detour.passed(via).then(leave);
      held.callee.lane = via.lane;
      return call;
    };
    const { startsSessions, source } = callee;
    const queued = { lane: queue.lane, startsSessions, source, route: () => callee.route() };
    const call = heldCall({ ...request, callee: queued, args }, awaited, owned, wait, send);
    whenSettled(call, () => leave());
    return call;
  }
}
