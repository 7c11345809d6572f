import { stats } from "capnp-jsrpc";
import { connectOver, controls, iterables, sockets, valueTypes, workerValues } from "capnp-jsrpc/client";
import { tunnelTo } from "../presets/tunnel.js";
import { newestFlags } from "../support/releases.js";
import { nodeEnd } from "./node-end.js";
import { runCase } from "./run.js";

// Not in the order of the other entries, which must make no difference.
const features = [controls, iterables, workerValues, sockets, valueTypes];

/** A caller on `capnp-jsrpc/client`. */
export const pageEnd = {
  ...nodeEnd(true),
  async connect(scope, address) {
    const binding = connectOver(() => tunnelTo(address), {
      features,
      compatibilityFlags: newestFlags,
      onWarning: scope.onWarning,
    });
    scope.watch("the caller", () => stats(binding));
    scope.onStop(() => binding[Symbol.dispose]());
    return (request) => runCase(binding, request);
  },
};
