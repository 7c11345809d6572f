import type { CallPromise } from "../../jsrpc/calls/call-promise.js";
import type { Context } from "../../jsrpc/context.js";
import { laneOf } from "../../jsrpc/stubs/lane.js";
import type { Callee, CallRequest } from "../../jsrpc/stubs/reference.js";
import type { CallSettings } from "../../options/call-settings.js";
import type { Interceptor } from "../../options/interceptors.js";
import { withDeadlines } from "../controls/deadline.js";
import { areFulfilled, awaitedIn, disposeAll, filled, type Owned, waitingOn, whenSettled } from "./awaited.js";
import type { Caller } from "./caller.js";
import { calleeOf, type Detour } from "./detour.js";
import type { Program } from "./program.js";
import { Queue } from "./queue.js";
import { Replay, withOwnLanes } from "./replay.js";
import { heldCall, waitingHere } from "./waiting.js";
/** Runs a recorded map, which calls `callees`. It takes over `owned`, and its place in the lane of each callee. */
export function startMap(
  { start, relays, timeoutMs }: Caller,
  program: Program,
  callees: readonly Callee[],
  context: Context,
  owned: Owned,
  options?: CallSettings,
): CallPromise {
  const awaited = awaitedIn(program);
  const targets = withOwnLanes(callees, owned);
  const isOneScope = callees.length > 0 && callees.every((callee) => callee.route().context.scope === context.scope);
  const canServe = (): boolean => isOneScope && relays.canServe(context.scope, awaited);
  let queues: Queue[] = [];
  const leaves: (() => void)[] = [];
  let letGo = (): void => {};
  const passed = (): void => {
    letGo();
    for (const leave of leaves) leave();
  };
  let replay: Replay | undefined;

  const wait: Interceptor = async (held, next) => {
    const earlier = Promise.all([waitingOn(program), ...callees.map(({ lane }) => lane?.tail)]);
    // Duplicates of a stub share their lane, and so their queue.
    const byLane = new Map(callees.map((callee) => [laneOf(callee), callee]));
    const made = new Map([...byLane].map(([lane, callee]) => [lane, Queue.of(callee)]));
    queues = callees.map((callee) => made.get(laneOf(callee)) as Queue);
    const turn = Promise.all(queues.map(({ lane }) => lane.tail));
    const left = new Promise<void>((resolve) => {
      letGo = resolve;
    });
    for (const queue of queues) {
      leaves.push(queue.join());
      queue.lane.holdUntil(left);
    }
    await relays.until(awaited, () => areFulfilled(awaited) || canServe());
    await turn;
    if (canServe() && queues.every(({ detour }) => detour?.isCurrent !== false)) return next();
    await earlier;
    if (call.state !== "pending") return undefined;
    replay = new Replay(context, waitingHere(start), { metadata: options?.metadata, isCancelable: true });
    return replay.run(held.args?.[0] as Program, targets, passed);
  };
  const send = (held: CallRequest): CallPromise => {
    const detours = queues.map((queue, at): Detour => {
      queue.detour ??= relays.detour(context.scope, callees[at], targets[at]);
      return queue.detour;
    });
    const relay = calleeOf(detours[0].relay.call, undefined);
    const args = [...filled(held.args ?? [], owned), detours.map(({ id }) => id)];
    const sent = start({ ...held, callee: relay, args });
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
  const call: CallPromise = withDeadlines((timed) => heldCall(timed, awaited, [], wait, send), timeoutMs)(request);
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
