import { stats } from "capnp-jsrpc";
import { connectOver, controls, iterables, sockets, valueTypes, workerValues } from "capnp-jsrpc/client";
import { tunnelTo } from "../presets/tunnel.js";
import { newestFlags } from "../support/releases.js";
import { nodeEnd } from "./node-end.js";
import { describePairing, over } from "./pairing.js";
import { runCase } from "./run.js";

// Not in the order of the other entries, which must make no difference.
const features = [controls, iterables, workerValues, sockets, valueTypes];
const node = nodeEnd(true);
const page = {
  ...node,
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

describePairing("capnp-jsrpc/client with every feature → Node", over(page, node), { systemOnly: true });
