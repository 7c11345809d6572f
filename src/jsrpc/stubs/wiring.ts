import { ServerCapability } from "../../capnp/capability/server.js";
import { JsRpcTarget } from "../../generated/js-rpc.js";
import { currentEnv, NO_ENV } from "../../platform/env.js";
import { Context } from "../externals/context.js";
import type { CalleeWiring } from "./incoming-call.js";
import { isPlainObject } from "./lookup.js";
import { OutgoingCall } from "./outgoing-call.js";
import { localDefaults, type StubContext } from "./settings.js";
import { AdoptedServer, ResultServer, TargetServer } from "./target-server.js";

let empty: JsRpcTarget | undefined;

/** The context of a stub that belongs to no session. It never ends. */
export function localContext(env: unknown = currentEnv()): StubContext {
  const { settings, scope } = localDefaults();
  return new Context(settings, scope, env);
}

export const wiring: CalleeWiring = {
  startCall: (route, path, args) => new OutgoingCall(route, path, args, wiring),
  serveTarget: (target, context) => JsRpcTarget.serve(new TargetServer(target, true, context, wiring)),
  adopt(target, context) {
    const server = target.$capability instanceof ServerCapability ? target.$capability.server : undefined;
    const { scope } = localDefaults();
    if (!(server instanceof TargetServer) || server.context.scope !== scope || context.scope === scope) return target;
    return JsRpcTarget.serve(new AdoptedServer(target, server, context));
  },
  serveValue: (value, context) =>
    isPlainObject(value) ? wiring.serveResult(value, undefined, false, context) : wiring.emptyTarget().dup(),
  serveResult: (result, stubs, disposes, context) =>
    JsRpcTarget.serve(
      stubs?.sent
        ? new ResultServer(result, stubs, disposes, context, wiring)
        : new TargetServer(result, disposes, context, wiring),
    ),
  emptyTarget() {
    empty ??= wiring.serveResult({}, undefined, false, localContext(NO_ENV));
    return empty;
  },
};
