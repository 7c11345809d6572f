import { createRequire } from "node:module";
import type { WorkerdOptions } from "../../src/launcher/workerd.js";

export interface Release {
  name: string;
  version: string;
  binary: string;
  autogates: string[];
  /** How its own calls carry streams and signals. */
  sends: "StreamSink" | "ExternalPusher";
  /** The values of `rpc-use-external-pusher` with which a caller can send it streams and signals. */
  accepts: boolean[];
  /** The RPC compatibility flags that it knows. */
  knownFlags: string[];
}

const require = createRequire(import.meta.url);
const installed = (name: string) => ({ binary: require(name).default, version: require(name).version });

const errorFlags = ["enhanced_error_serialization", "legacy_error_serialization"];
const stubFlags = ["rpc_params_dup_stubs", "rpc_params_transfer_stubs"];
const oldFlags = ["enable_abortsignal_rpc", ...errorFlags];
const allFlags = [...oldFlags, ...stubFlags];

export const sink: Release = {
  name: "sink",
  ...installed("workerd-sink"),
  autogates: [],
  sends: "StreamSink",
  accepts: [false],
  knownFlags: oldFlags,
};

export const dualGateOff: Release = {
  name: "dual, gate off",
  ...installed("workerd-dual"),
  autogates: [],
  sends: "StreamSink",
  accepts: [false, true],
  knownFlags: allFlags,
};

export const dualGateOn: Release = {
  ...dualGateOff,
  name: "dual, gate on",
  autogates: ["rpc-use-external-pusher"],
  sends: "ExternalPusher",
};

export const current: Release = {
  name: "current",
  ...installed("workerd"),
  autogates: [],
  sends: "ExternalPusher",
  accepts: [true],
  knownFlags: allFlags,
};

export const releases = [sink, dualGateOff, dualGateOn, current];

/** Every release knows this date. It precedes both RPC flags' defaults, so only the listed flags count. */
export const compatibilityDate = "2025-12-01";

export const newestFlags = ["enhanced_error_serialization", "rpc_params_dup_stubs"];
export const oldestFlags = ["legacy_error_serialization", "rpc_params_transfer_stubs"];

/** Options for `startWorkerd`: this release, able to send signals, with those of `flags` that it knows. */
export function optionsFor(
  release: Release,
  flags = newestFlags,
): Required<Pick<WorkerdOptions, "binary" | "autogates" | "compatibilityDate" | "compatibilityFlags">> {
  const known = flags.filter((flag) => !allFlags.includes(flag) || release.knownFlags.includes(flag));
  return {
    binary: release.binary,
    autogates: release.autogates,
    compatibilityDate,
    compatibilityFlags: ["nodejs_compat", "enable_abortsignal_rpc", ...known],
  };
}
