import { ServerCapability } from "../../capnp/capability/server.js";
import { JsRpcTarget } from "../../generated/js-rpc.js";
import { currentEnv, NO_ENV } from "../../platform/env.js";
import { keepStack } from "../../platform/stacks.js";
import { Context } from "../externals/context.js";
import { isPlainObject, isTarget } from "../stubs/lookup.js";
import { bindingOf } from "../stubs/proxies.js";
import { abortedSignal, type CallSettings, type Path, type PromiseReference, type Route } from "../stubs/reference.js";
import { localDefaults, type StubContext } from "../stubs/settings.js";
import { enforce } from "./deadline.js";
import { InterceptedPromise } from "./intercept-outgoing.js";
import { isLocalApply } from "./mistakes.js";
import { OutgoingCall } from "./outgoing-call.js";
import type { CalleeWiring } from "./receiver.js";
import { AdoptedServer, BindingServer, ResultServer, TargetServer, ValueServer } from "./target-server.js";

let empty: JsRpcTarget | undefined;

/** The context of a stub that belongs to no session. It never ends. */
export function localContext(env: unknown = currentEnv()): StubContext {
  const { settings, scope } = localDefaults();
  return new Context(settings, scope, env);
}

function startCall(route: Route, path: Path, args: unknown[] | undefined, options?: CallSettings): PromiseReference {
  if (isLocalApply(path, args)) return startCall(route, path.slice(0, -1), Array.from(args[1]), options);
  const { settings } = route.context;
  const aborted = abortedSignal(options);
  if (aborted) return wiring.relayCall(refusing(route, aborted.reason), path, args, options);
  const interceptors = settings.interceptors.outgoing;
  const call = interceptors
    ? new InterceptedPromise(route, path, args, options, wiring, interceptors)
    : new OutgoingCall(route, path, args, options, wiring);
  const timeoutMs = options?.timeoutMs ?? settings.timeoutMs;
  if (options?.signals || timeoutMs !== Infinity) enforce(call, timeoutMs, options?.signals);
  return call;
}

function refusing({ context }: Route, reason: unknown): Route {
  keepStack(reason);
  const acquire = (): never => {
    throw reason;
  };
  return { context, lane: undefined, acquire };
}

export const wiring: CalleeWiring = {
  startCall,
  relayCall: (route, path, args, options) => new OutgoingCall(route, path, args, options, wiring),
  serveBinding: (binding, context) => JsRpcTarget.serve(new BindingServer(binding, context, wiring)),
  serveTarget: (target, context) => JsRpcTarget.serve(new TargetServer(target, true, context, wiring)),
  adopt(target, context) {
    const server = target.$capability instanceof ServerCapability ? target.$capability.server : undefined;
    const { scope } = localDefaults();
    if (!(server instanceof TargetServer) || server.context.scope !== scope || context.scope === scope) return target;
    return JsRpcTarget.serve(new AdoptedServer(target, server, context));
  },
  serveValue(value, context) {
    // An interceptor may give a target or a binding, which no result from a peer is.
    if (bindingOf(value)) return wiring.serveBinding(value as object, context);
    if (!isPlainObject(value) && !isTarget(value)) return wiring.emptyTarget().dup();
    return JsRpcTarget.serve(new ValueServer(value, false, context, wiring));
  },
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
