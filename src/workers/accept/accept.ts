import { Batches } from "../../features/batches/serve.js";
import type { Admission } from "../../jsrpc/service/admission.js";
import { HOST_OPTIONS, type HostOptions } from "../../jsrpc/service/host.js";
import { resolveOptions } from "../../options/options.js";
import { NEEDS_AUTHORIZE, runtime } from "../runtime.js";
import { acceptBatch } from "./batch.js";
import { checkAdmission, toServed } from "./served.js";
import { Serving } from "./serving.js";
import { withSubprotocol } from "./subprotocol.js";
import { admitUpgrade, checkDoor, DOOR_OPTIONS, type Door } from "./upgrade.js";

/** Options of `acceptRpc`. */
export interface AcceptOptions extends HostOptions, Door {
  /** The `env` of a WorkerEntrypoint class. Default: the Worker's own. */
  readonly env?: unknown;
  /** Also takes the calls of `connectBatch`, by POST. */
  readonly batches?: boolean;
}

const ACCEPT_OPTIONS = [...DOOR_OPTIONS, "batches"];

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
  resolveOptions(options, [...HOST_OPTIONS, ...ACCEPT_OPTIONS]);
  if (typeof (options.batches ?? false) !== "boolean")
    throw new TypeError("batches must be true or false. The Worker's own routing chooses the path.");
  checkDoor(options);
  if (!options.authorize && needsAuthorize(target)) {
    throw new TypeError("This class hands out the Worker's bindings and secrets, so acceptRpc needs authorize.");
  }
  const { env = runtime.env } = options;
  const served = toServed(target, options.exports !== undefined);
  const batches = options.batches ? new Batches() : undefined;
  const door = { ...options, env };
  const serving = new Serving(served, door, ACCEPT_OPTIONS, batches);
  const check = (admission: Admission): void => checkAdmission(admission, served);
  if (batches && request.method !== "GET") return acceptBatch(request, batches, serving, door, check);
  const outcome = await admitUpgrade(request, door, serving.settings, check);
  if (!(outcome instanceof Response)) return withSubprotocol(serving.open(outcome), request);
  serving.end();
  return outcome;
}
