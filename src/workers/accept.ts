import { checkOrigins, decide, originFault } from "../jsrpc/fetch/admission.js";
import { HOST_OPTIONS, Host, type HostOptions } from "../jsrpc/service/host.js";
import { resolveSettings, type Settings } from "../jsrpc/stubs/settings.js";
import { AS_PLAIN_DATA } from "../options/value-types.js";
import { globalNamed } from "../platform/globals.js";
import { runHook } from "../platform/hooks.js";
import { type WebSocketLike, webSocketTransport } from "../transport/web-socket.js";
import { toNativeStub } from "./lent-stub.js";
import { WORKER_LIMITS } from "./limits.js";
import { runtime } from "./runtime.js";
import { toServed } from "./served.js";

type Verdict = boolean | null | undefined | { readonly props: unknown };

/** Options of `acceptRpc`. */
export interface AcceptOptions extends HostOptions {
  /** The `env` of a WorkerEntrypoint class. Default: the Worker's own. */
  readonly env?: unknown;
  /** Gives `true` to admit the caller, or `{ props }` to admit it with that `ctx.props`. Anything else refuses. */
  authorize?(request: Request): Verdict | Promise<Verdict>;
  /** Other origins whose pages may connect, such as `"https://app.example"`, or `"*"` for all. Default: none. */
  readonly origins?: readonly string[] | "*";
}

/** A class whose static member by this key is set hands out too much to be served without `authorize`. */
export const NEEDS_AUTHORIZE = Symbol("needs authorize");

type Pair = new () => Record<0 | 1, WebSocketLike & { accept(): void }>;

/**
 * Answers a WebSocket upgrade, and serves `target` on that socket until it closes. The target is a WorkerEntrypoint
 * class, an RpcTarget, a stub, a service binding, a Durable Object's stub, or a Durable Object itself.
 */
export async function acceptRpc(request: Request, target: object, options: AcceptOptions = {}): Promise<Response> {
  if (!(request instanceof Request)) throw new TypeError("acceptRpc takes the Request first, then what to serve.");
  const given = resolveSettings(options, [...HOST_OPTIONS, "authorize", "origins"], WORKER_LIMITS);
  // A Worker without types of its own keeps and passes on the tagged form, as it does behind a service binding.
  const resolved = { ...given, types: given.types ?? AS_PLAIN_DATA };
  const { authorize, env = runtime.env } = options;
  const origins = checkOrigins(options.origins ?? [], "origins");
  if (authorize !== undefined && typeof authorize !== "function") throw new TypeError("authorize must be a function.");
  const served = toServed(target);
  if (!authorize && NEEDS_AUTHORIZE in target && (target as Record<symbol, unknown>)[NEEDS_AUTHORIZE]) {
    throw new TypeError("This class hands out the Worker's bindings and secrets, so acceptRpc needs authorize.");
  }
  const settings: Settings = served.isNative ? { ...resolved, toForeignStub: toNativeStub } : resolved;
  const host = new Host(served.entrypoint, settings, { ...options, env });
  const release = (): void =>
    runHook(
      () => served.release?.(),
      (cause) => settings.warn(new Error("The disposer of an RPC target threw.", { cause })),
    );
  const refuse = (status: number, text: string, headers?: HeadersInit): Response => {
    release();
    return new Response(`${text}\n`, { status, headers });
  };

  const { headers } = request;
  if (request.method !== "GET" || headers.get("upgrade")?.toLowerCase() !== "websocket") {
    return refuse(426, "This address takes RPC over a WebSocket.", { upgrade: "websocket" });
  }
  const url = new URL(request.url);
  // A Worker cannot see its socket. Without TLS it may well be a dev server.
  const visit = { origin: headers.get("origin"), host: url.host, secure: url.protocol === "https:", onLoopback: true };
  const fault = originFault(visit, origins, "the origins option");
  if (fault) return refuse(403, fault);
  const admission = authorize ? await decide(() => authorize(request), settings, env) : {};
  if (!admission) return refuse(403, "This caller is not authorized.");

  const { 0: client, 1: server } = new (globalNamed<Pair>("WebSocketPair") as Pair)();
  const transport = webSocketTransport(server);
  server.accept();
  host.accept(transport, admission.props).onBroken.add(release);
  return new Response(null, { status: 101, webSocket: client } as ResponseInit);
}
