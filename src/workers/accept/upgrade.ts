import type { Settings } from "../../jsrpc/feature.js";
import type { Origins } from "../../jsrpc/service/admission.js";
import { type Admission, checkOrigins, decide, originFault, type Verdict } from "../../jsrpc/service/admission.js";

/** Who may connect. */
export interface Door {
  /** Gives `true` to admit the caller, or an object with `props`, `signal` or `expiresAt`. Anything else refuses. */
  authorize?(request: Request): Verdict | Promise<Verdict>;
  /** Other origins whose pages may connect, such as `"https://app.example"`, or `"*"` for all. Default: none. */
  readonly origins?: readonly string[] | "*";
}

export const DOOR_OPTIONS: readonly string[] = ["authorize", "origins"];

export function checkDoor({ authorize, origins = [] }: Door): void {
  checkOrigins(origins, "origins");
  if (authorize !== undefined && typeof authorize !== "function") throw new TypeError("authorize must be a function.");
}

/** Gives how the caller is admitted, or else the refusal. `check` is as for `decide`. */
export async function admitUpgrade(
  request: Request,
  { authorize, origins = [], env }: Door & { readonly env: unknown },
  settings: Settings,
  check: (admission: Admission) => void,
): Promise<Admission | Response> {
  const { headers } = request;
  if (request.method !== "GET" || headers.get("upgrade")?.toLowerCase() !== "websocket") {
    return refuse(426, "This address takes RPC over a WebSocket.");
  }
  return refuseOrigin(request, origins) ?? admit(request, { authorize, env }, settings, check);
}

export function refuse(status: number, text: string): Response {
  return new Response(`${text}\n`, { status, headers: status === 426 ? { upgrade: "websocket" } : {} });
}

export function refuseOrigin({ url, headers }: Request, origins: Origins): Response | undefined {
  const { host, protocol } = new URL(url);
  // A Worker cannot see its socket. Without TLS it may well be a dev server.
  const visit = { origin: headers.get("origin"), host, secure: protocol === "https:", onLoopback: true };
  const fault = originFault(visit, origins, "the origins option");
  return fault ? refuse(403, fault) : undefined;
}

/** As `admitUpgrade`, for a request whose form and origin are in order. */
export async function admit(
  request: Request,
  { authorize, env }: Door & { readonly env: unknown },
  settings: Settings,
  check: (admission: Admission) => void,
): Promise<Admission | Response> {
  const admission = authorize ? await decide(() => authorize(request), settings, env, check) : {};
  return admission ?? refuse(403, "This caller is not authorized.");
}
