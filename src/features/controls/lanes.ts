import { isPlainObject } from "../../clone/built-ins.js";
import type { IncomingCall } from "../../jsrpc/calls/incoming-call.js";
import { EntrypointServer } from "../../jsrpc/session/entrypoint-server.js";
import { Lane } from "../../jsrpc/stubs/lane.js";
import { ValueServer } from "../../jsrpc/stubs/target-server.js";

/** One object can have several servers, but a caller waits only for its own calls. */
const lanes = new WeakMap<object, WeakMap<object, Lane>>();

function laneIn(caller: object, target: object): Lane {
  const own = lanes.get(caller) ?? new WeakMap<object, Lane>();
  const lane = own.get(target) ?? new Lane();
  lanes.set(caller, own.set(target, lane));
  return lane;
}

/** Orders the calls on the object that a call is for. Undefined where this end only passes the call on. */
export function laneFor({ receiver, path }: IncomingCall, isCall: boolean): Lane | undefined {
  const { context, target, kept } = receiver;
  if (receiver instanceof ValueServer) return undefined;
  // Each call has a session and an instance of its own, but those of one connection keep their order.
  if (receiver instanceof EntrypointServer) return laneIn(receiver.hosted.activity, target);
  let value: unknown = target;
  let index = 0;
  for (; kept && index < path.length && isPlainObject(value); index++)
    value = Object.getOwnPropertyDescriptor(value, path[index])?.value;
  const sent = isCall || index < path.length ? kept?.get(value) : undefined;
  if (!sent) return laneIn(context, target);
  // Whatever serves the stub runs the interceptors, and must get this call in its place among the direct ones.
  return receiver.stubOf(value) === sent ? undefined : laneIn(context, value as object);
}
