import type { CallPromise } from "../../jsrpc/calls/call-promise.js";
import { refuseCall } from "../../jsrpc/calls/outgoing-call.js";
import type { Context } from "../../jsrpc/context.js";
import type { Steps } from "../../jsrpc/feature.js";
import type { Callee, CallRequest } from "../../jsrpc/stubs/reference.js";
import type { CallSettings } from "../../options/call-settings.js";
import type { Interceptor } from "../../options/interceptors.js";
import { withDeadlines } from "../controls/deadline.js";
import {
  type Awaited,
  awaitedIn,
  disposeAll,
  filled,
  holds,
  isPromised,
  type Owned,
  whenSettled,
  withAwaited,
} from "./awaited.js";
import { calleeOf, type Detour, type Relays } from "./detour.js";
import type { Program } from "./program.js";
import { Queue } from "./queue.js";
import { Replay, withOwnLane } from "./replay.js";
import { heldCall, waitingHere } from "./waiting.js";

function areFulfilled(awaited: readonly Awaited[]): boolean {
  return awaited.every(({ state }) => state === "fulfilled");
}

/** The caller's half of promiseArguments. It sends a call to the peer's relay if it can, and else has it wait here. */
export class Caller {
  constructor(
    private readonly start: Steps["startCall"],
    private readonly relays: Relays,
    private readonly timeoutMs: number,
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

  /** Runs a recorded map, which calls `callees`. It takes over `owned`, and its place in the lane of each callee. */
  map(
    program: Program,
    callees: readonly Callee[],
    context: Context,
    owned: Owned,
    options?: CallSettings,
  ): CallPromise {
    const awaited = awaitedIn(program);
    const targets = callees.map((callee) => withOwnLane(callee, owned));
    const isOneScope = callees.length > 0 && callees.every((callee) => callee.route().context.scope === context.scope);
    const canServe = (): boolean => isOneScope && this.relays.canServe(context.scope, awaited);
    let queues: Queue[] = [];
    const leaves: (() => void)[] = [];
    let letGo = (): void => {};
    const passed = (): void => {
      letGo();
      for (const leave of leaves) leave();
    };
    let replay: Replay | undefined;

    const wait: Interceptor = async (held, next) => {
      const earlier = Promise.all(callees.map(({ lane }) => lane?.tail));
      queues = callees.map((callee) => Queue.of(callee));
      const turn = Promise.all(queues.map(({ lane }) => lane.tail));
      const left = new Promise<void>((resolve) => {
        letGo = resolve;
      });
      for (const queue of queues) {
        leaves.push(queue.join());
        queue.lane.holdUntil(left);
      }
      await this.relays.until(awaited, () => areFulfilled(awaited) || canServe());
      await turn;
      if (canServe() && queues.every(({ detour }) => detour?.isCurrent !== false)) return next();
      await earlier;
      if (call.state !== "pending") return undefined;
      replay = new Replay(context, waitingHere(this.start), { metadata: options?.metadata, isCancelable: true });
      return replay.run(held.args?.[0] as Program, targets, passed);
    };
    const send = (held: CallRequest): CallPromise => {
      const detours = queues.map((queue, at): Detour => {
        queue.detour ??= this.relays.detour(context.scope, callees[at], targets[at]);
        return queue.detour;
      });
      const relay = calleeOf(detours[0].relay.call, undefined);
      const args = [...filled(held.args ?? [], owned), detours.map(({ id }) => id)];
      const sent = this.start({ ...held, callee: relay, args });
      for (const [at, detour] of detours.entries()) void detour.passed(relay).then(leaves[at]);
      void Promise.resolve(relay.lane?.tail).then(letGo);
      return sent;
    };
    const acquire = (): never => {
      throw new TypeError("A map has no target of its own.");
    };
    const request = {
      callee: { lane: undefined, route: () => ({ context, acquire }) },
      path: ["mapRemote"],
      args: [program],
      options,
    };
    const call: CallPromise = withDeadlines(
      (timed) => heldCall(timed, awaited, [], wait, send),
      this.timeoutMs,
    )(request);
    whenSettled(call, () => {
      // The map's own failure lets its other calls run on. Only a cancellation stops them.
      if (replay && !replay.hasOutcome) replay.stop(call.outcome);
      if (replay) void replay.ended.then(() => disposeAll(owned));
      else {
        passed();
        disposeAll(owned);
      }
    });
    return call;
  }
}
