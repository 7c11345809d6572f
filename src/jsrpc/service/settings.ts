import { ignore } from "../../capnp/capability/capability.js";
import { unimplemented } from "../../capnp/capability/server.js";
import type { Limits } from "../../options/limits.js";
import type { Options } from "../../options/options.js";
import { resolveOptions } from "../../options/options.js";
import { IncomingCall } from "../calls/incoming-call.js";
import { OutgoingCall } from "../calls/outgoing-call.js";
import type { Feature, Settings, Steps } from "../feature.js";
import { NO_VALUE_STEPS } from "../jsvalue/codec.js";
import { NO_EXCHANGE } from "../jsvalue/exchange.js";
import type { Reasons } from "../jsvalue/reasons.js";
import { reasonsFor } from "../jsvalue/reasons.js";
import { stubProxy } from "../stubs/proxies.js";

/** The steps of an end without features: the whole way of a plain call. */
const CORE: Steps = {
  startCall: (request) => new OutgoingCall(request),
  callerExchange: () => NO_EXCHANGE,
  sendCall: (target, params) => target.call(params),
  rejection: (error) => Promise.reject(error),
  receiveResult: (result, results, stubs) => stubs.attachDisposer(result, results),

  receiveOther: (call) => call.reject(unimplemented(call)),
  receiveCall: (receiver, params, call) => new IncomingCall(receiver, params, call).receive(params),
  calleeExchange: () => NO_EXCHANGE,
  readOptions: () => undefined,
  serveCall: (call) => call.serve(),
  runMethod: (call, args) => call.runMethod(args),
  sendResult: ({ call }, results) => call.resolve(results),
  errorToSend: (thrown) => thrown,

  ...NO_VALUE_STEPS,
  sendable: (value) => value,
  writeExternal: () => false,
  readExternal: () => undefined,
  abandonExternal: () => false,
  discardExternal: ignore,
  holdStub: stubProxy,
  streamMethods: [],

  membersOf: () => ({}),
  iterate() {
    throw new TypeError("This stub cannot be iterated.");
  },
  serveHttp: () => undefined,
  runHandler: (start) => start(),
};

/**
 * The settings of an end that has the features of `preset` and of `options`. A later feature stands around the
 * earlier ones, and takes the place of one that has its name. The rest is as for `resolveOptions`.
 */
export function settingsWith(
  preset: readonly Feature[],
  options: Options,
  others?: readonly string[],
  defaults?: Partial<Limits>,
): Settings {
  const resolved = resolveOptions(options, others, defaults);
  const settings = { ...resolved, steps: CORE, reasons: undefined as unknown as Reasons, emptyTarget: undefined };
  settings.reasons = reasonsFor(settings);
  const features = new Map<string, Feature>();
  const add = (feature: Feature): void => {
    feature.needs?.forEach(add);
    features.set(feature.name, feature);
  };
  for (const feature of [...preset, ...checkFeatures(options.features)]) add(feature);
  for (const { extend } of features.values())
    settings.steps = { ...settings.steps, ...extend(settings.steps, settings, options) };
  return settings;
}

export function checkFeatures(features: Options["features"] = []): readonly Feature[] {
  if (Array.isArray(features) && features.every((feature) => typeof feature?.extend === "function")) return features;
  throw new TypeError("features must be a list of the features that this package exports, such as [streams].");
}
