import { Context, NO_SESSION } from "../../jsrpc/context.js";
import type { Settings, Steps } from "../../jsrpc/feature.js";
import { Property, promiseProxy } from "../../jsrpc/stubs/proxies.js";
import { checkCopy, OPTIONS, type Reference, referenceOf } from "../../jsrpc/stubs/reference.js";
import type { Arrived, Property as Path, Pipelined, Promised } from "../../jsrpc/stubs/types.js";
import type { CallSettings } from "../../options/call-settings.js";
import { currentEnv } from "../../platform/env.js";
import { Awaited, disposeAll, isPromised, type Owned } from "./awaited.js";
import { Caller } from "./caller.js";
import { Relays } from "./detour.js";
import { callers } from "./feature.js";
import { Greetings } from "./greeting.js";
import { startMap } from "./map-call.js";
import { Recording, recording } from "./record.js";

type Element<List> = List extends readonly (infer Item)[] ? Item : NonNullable<List>;
type Mapped<List, Result> = List extends null | undefined ? List : List extends readonly unknown[] ? Result[] : Result;

/**
 * Makes calls for each element of a list that has not arrived: `mapRemote(api.friendIds(), (id) => api.profile(id))`.
 * `each` runs once, now, with a placeholder, and its calls are made again for each element. With `promiseArguments` at
 * both ends the peer does that, which saves a round trip.
 */
export function mapRemote<List, Result>(
  list: Promised<List>,
  each: (element: Path<Element<List>>) => Result,
): Pipelined<Mapped<List, Arrived<Result>>>;
export function mapRemote(list: object, each: (element: never) => unknown): unknown {
  checkCopy(list);
  const reference = referenceOf(list);
  if (!reference || !isPromised(list) || typeof each !== "function") {
    throw new TypeError("mapRemote() takes a call's promise or a path on one, not awaited, and then a function.");
  }
  if (recording) return recording.map(list, each);
  const { settings } = reference instanceof Property ? reference.root : (reference as Reference);
  const owned: Owned = [];
  const record = new Recording(settings, owned);
  const awaited = Awaited.of(list, owned);
  const { startCall } = settings.steps;
  try {
    // An end that lacks the feature would send the function's calls.
    Object.assign(settings.steps, { startCall: (request) => record.call(request) } satisfies Partial<Steps>);
    const body = record.body(each);
    Object.assign(settings.steps, { startCall });
    const program = { targets: [...record.targets.values()], list: awaited, body };
    const callees = [...record.targets.keys()];
    // A promise and the stubs in its result count as one object, whose later calls must wait. It also leads to a relay.
    const { source } = awaited;
    if (source && !callees.includes(source) && (record.callsValues || callees.length === 0)) callees.push(source);
    const scope = callees[0]?.route().context.scope ?? NO_SESSION;
    const context = new Context(settings, scope, currentEnv());
    return promiseProxy(
      startMap(callerOf(settings), program, callees, context, owned, (list as { [OPTIONS]?: CallSettings })[OPTIONS]),
    );
  } catch (thrown) {
    Object.assign(settings.steps, { startCall });
    disposeAll(owned);
    throw thrown;
  }
}

function callerOf({ limits, steps }: Settings): Caller {
  return callers.get(limits) ?? new Caller(steps.startCall, new Relays(new Greetings()), Infinity);
}
