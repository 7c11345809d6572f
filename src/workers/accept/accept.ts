import { HOST_OPTIONS, type HostOptions } from "../../jsrpc/service/host.js";
import { resolveOptions } from "../../options/options.js";
import { NEEDS_AUTHORIZE, runtime } from "../runtime.js";
import { checkAdmission, toServed } from "./served.js";
import { Serving } from "./serving.js";
import { withSubprotocol } from "./subprotocol.js";
import { admitUpgrade, checkDoor, DOOR_OPTIONS, type Door } from "./upgrade.js";

/** Options of `acceptRpc`. */
export interface AcceptOptions extends HostOptions, Door {
  /** The `env` of a WorkerEntrypoint class. Default: the Worker's own. */
  readonly env?: unknown;
}

/** Nothing tells where a binding leads, so that of `ctx.exports` is known only by the name that the docs give it. */
function needsAuthorize(target: object | undefined): boolean {
  if (typeof target !== "function") return false;
  return (
    Reflect.get(target, NEEDS_AUTHORIZE) === true ||
    target === (runtime.exports as { EnvGateway?: object } | undefined)?.EnvGateway
  );
}

/**
 * Answers a WebSocket upgrade, and serves `target` on that socket until it closes. The target is a WorkerEntrypoint
 * class, an RpcTarget, a stub, a service binding, a Durable Object's stub, or a Durable Object itself.
 */
export async function acceptRpc(request: Request, target: object, options: AcceptOptions = {}): Promise<Response> {
  if (!(request instanceof Request)) throw new TypeError("acceptRpc takes the Request first, then what to serve.");
  resolveOptions(options, [...HOST_OPTIONS, ...DOOR_OPTIONS]);
  checkDoor(options);
  if (!options.authorize && needsAuthorize(target)) {
    throw new TypeError("This class hands out the Worker's bindings and secrets, so acceptRpc needs authorize.");
  }
  const { env = runtime.env } = options;
  const served = toServed(target, options.exports !== undefined);
  const serving = new Serving(served, { ...options, env }, DOOR_OPTIONS);
  const outcome = await admitUpgrade(request, { ...options, env }, serving.settings, (admission) =>
    checkAdmission(admission, served),
  );
  if (!(outcome instanceof Response)) return withSubprotocol(serving.open(outcome), request);
  serving.end();
  return outcome;
}
