import { type Admission, checkOrigins, decide, originFault, type Verdict } from "../../jsrpc/service/admission.js";
import { HOST_OPTIONS, type HostOptions } from "../../jsrpc/service/host.js";
import { resolveOptions } from "../../options/options.js";
import { NEEDS_AUTHORIZE, runtime } from "../runtime.js";
import { checkAdmission, toServed } from "./served.js";
import { Serving } from "./serving.js";
import { withSubprotocol } from "./subprotocol.js";

/** Options of `acceptRpc`. */
export interface AcceptOptions extends HostOptions {
  /** The `env` of a WorkerEntrypoint class. Default: the Worker's own. */
  readonly env?: unknown;
  /** Gives `true` to admit the caller, or an object with `props`, `signal` or `expiresAt`. Anything else refuses. */
  authorize?(request: Request): Verdict | Promise<Verdict>;
  /** Other origins whose pages may connect, such as `"https://app.example"`, or `"*"` for all. Default: none. */
  readonly origins?: readonly string[] | "*";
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
  const others = ["authorize", "origins"];
  resolveOptions(options, [...HOST_OPTIONS, ...others]);
  const { authorize, env = runtime.env } = options;
  const origins = checkOrigins(options.origins ?? [], "origins");
  if (authorize !== undefined && typeof authorize !== "function") throw new TypeError("authorize must be a function.");
  if (!authorize && needsAuthorize(target)) {
    throw new TypeError("This class hands out the Worker's bindings and secrets, so acceptRpc needs authorize.");
  }
  const served = toServed(target, options.exports !== undefined);
  const serving = new Serving(served, { ...options, env }, others);
  const refuse = (status: number, text: string): Response => {
    serving.end();
    return new Response(`${text}\n`, { status, headers: status === 426 ? { upgrade: "websocket" } : {} });
  };

  const { headers } = request;
  if (request.method !== "GET" || headers.get("upgrade")?.toLowerCase() !== "websocket") {
    return refuse(426, "This address takes RPC over a WebSocket.");
  }
  const url = new URL(request.url);
  // A Worker cannot see its socket. Without TLS it may well be a dev server.
  const visit = { origin: headers.get("origin"), host: url.host, secure: url.protocol === "https:", onLoopback: true };
  const fault = originFault(visit, origins, "the origins option");
  if (fault) return refuse(403, fault);
  const check = (admission: Admission): void => checkAdmission(admission, served);
  const admission = authorize ? await decide(() => authorize(request), serving.settings, env, check) : {};
  if (!admission) return refuse(403, "This caller is not authorized.");
  return withSubprotocol(serving.open(admission), request);
}
