import { bind, stats } from "capnp-jsrpc";
import { connect, serve } from "capnp-jsrpc/node";
import { newestFlags } from "../support/releases.js";
import type { End, Scope, Traits } from "./pairing.js";
import { runCase } from "./run.js";
import { Service } from "./service.js";

function traitsOf(pushes: boolean, flags: string[]): Traits {
  return {
    runtime: "node",
    pushes,
    duplicatesStubs: flags.includes("rpc_params_dup_stubs"),
    enhancedErrors: flags.includes("enhanced_error_serialization"),
    float16: "Float16Array" in globalThis,
  };
}

function optionsOf(scope: Scope, pushes: boolean, compatibilityFlags: string[]) {
  // Plain HTTP cannot tell a caller why a body failed, so a server warns of the one that a case makes fail.
  const isExpected = ({ message, cause }) => message.includes("body of a fetch()") && cause.message === "source failed";
  const onWarning = (warning) => isExpected(warning) || scope.onWarning(warning);
  return { autogates: { "rpc-use-external-pusher": pushes }, compatibilityFlags, onWarning };
}

function track(scope: Scope, name: string, binding) {
  scope.watch(name, () => stats(binding));
  scope.onStop(() => binding[Symbol.dispose]());
  return binding;
}

/** Our library over TCP. `pushes` is the value of its gate, and `features` gives more options. */
export function nodeEnd(pushes: boolean, flags = newestFlags, features = () => ({})): End {
  return {
    traits: traitsOf(pushes, flags),
    async serve(scope, next) {
      const options = { ...optionsOf(scope, pushes, flags), ...features() };
      const env = next ? { NEXT: track(scope, "the callee's binding", connect(next, options)) } : {};
      const server = await serve(Service, { address: "127.0.0.1:0", env, exports: { Service }, ...options });
      scope.watch(next ? "the callee" : "the third party", () => stats(server));
      scope.onStop(() => server.close({ timeoutMs: 50 }));
      return server.address;
    },
    async connect(scope, address) {
      const binding = track(
        scope,
        "the caller",
        connect(address, { ...optionsOf(scope, pushes, flags), ...features() }),
      );
      return (request) => runCase(binding, request);
    },
  };
}

/** Our library with no socket: all three parties are joined by `bind`. */
export function inProcess(pushes: boolean) {
  const traits = traitsOf(pushes, newestFlags);
  return {
    caller: traits,
    callee: traits,
    async start(scope: Scope) {
      const options = optionsOf(scope, pushes, newestFlags);
      const env = { NEXT: track(scope, "the callee's binding", bind(Service, options)) };
      const binding = track(scope, "the caller", bind(Service, { env, exports: { Service }, ...options }));
      return (request) => runCase(binding, request);
    },
  };
}
