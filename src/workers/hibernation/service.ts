import { isPlainObject } from "../../clone/built-ins.js";
import type { Tickets } from "../../features/tickets/desk.js";
import type { Activity } from "../../jsrpc/activity.js";
import type { Feature, Settings } from "../../jsrpc/feature.js";
import { encodeValue } from "../../jsrpc/jsvalue/codec.js";
import { snapshot } from "../../jsrpc/jsvalue/snapshot.js";
import { HOST_OPTIONS, Host, type HostOptions } from "../../jsrpc/service/host.js";
import { checkFeatures } from "../../jsrpc/service/settings.js";
import { always } from "../../jsrpc/session/entrypoint-server.js";
import { AS_PLAIN_DATA } from "../../options/value-types.js";
import type { Ambient } from "../../platform/ambient.js";
import { collectLater } from "../../platform/collected.js";
import { microtask } from "../../platform/timers.js";
import { resolveSettings } from "../../presets/standard.js";
import type { InputGate } from "../accept/input-gate.js";
import { workerLimits } from "../accept/limits.js";
import { explained } from "../accept/serving.js";
import { runtime } from "../runtime.js";

/** What the way of a call needs to know of its connection. */
export interface Caller {
  readonly tickets: Tickets;
  readonly props: unknown;
}

/** A Durable Object as it is served under one set of options, to any number of connections. */
export class Service {
  readonly settings: Settings;
  readonly host: Host;
  readonly callers = new WeakMap<Activity, Caller>();
  readonly releaseCollected: () => void;

  /** `props` shows a call its caller's. */
  constructor(object: object, options: HostOptions, gate: InputGate, props: Ambient<{ value: unknown }>) {
    const extend: Feature["extend"] = (next) => ({
      ...gate.around(next),
      runMethod: (call, args) => {
        const given = this.callers.get(call.context.scope.activity)?.props;
        if (given === undefined) return next.runMethod(call, args);
        return props.run({ value: snapshot(given) }, () => next.runMethod(call, args));
      },
      sendResult: (call, results, result) => {
        const tickets = this.callers.get(call.context.scope.activity)?.tickets;
        if (tickets && !call.lent && isPlainObject(result)) results.ticket = tickets.issue(result);
        next.sendResult(call, results, result);
      },
      errorToSend: (thrown) => next.errorToSend(explained(thrown)),
      encodeValue: encodingOnce(),
    });
    const { types = AS_PLAIN_DATA, env = runtime.env } = options;
    const features = [...checkFeatures(options.features), { name: "HibernatingRpc", extend }];
    this.settings = resolveSettings({ ...options, features, types }, HOST_OPTIONS, workerLimits(options.limits));
    this.host = new Host(Object.assign(always(object), { prototype: object }), this.settings, { ...options, env });
    this.releaseCollected = collectLater(this.settings);
  }
}

/** A broadcast sends one list of arguments many times over. If nothing in it can change, its bytes serve again. */
function encodingOnce(): typeof encodeValue {
  let last: { args: readonly unknown[]; bytes: Uint8Array } | undefined;
  return (value, settings, externals) => {
    const args = externals?.isEnvelope ? (value as unknown[]) : undefined;
    if (args && args.length === last?.args.length && last.args.every((arg, at) => Object.is(arg, args[at])))
      return last.bytes;
    const bytes = encodeValue(value, settings, externals);
    if (args?.every((arg) => isConstant(arg, 0))) {
      if (!last) microtask(() => (last = undefined));
      last = { args, bytes };
    }
    return bytes;
  };
}

function isConstant(value: unknown, depth: number): boolean {
  if (Object(value) !== value) return true;
  if (depth > 16 || !Object.isFrozen(value) || !(isPlainObject(value) || Array.isArray(value))) return false;
  const properties = Object.values(Object.getOwnPropertyDescriptors(value));
  return properties.every((property) => "value" in property && isConstant(property.value, depth + 1));
}
