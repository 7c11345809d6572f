import type { Settings } from "../../jsrpc/feature.js";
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
  const refuse = (status: number, text: string): Response =>
    new Response(`${text}\n`, { status, headers: status === 426 ? { upgrade: "websocket" } : {} });
  const { headers } = request;
  if (request.method !== "GET" || headers.get("upgrade")?.toLowerCase() !== "websocket") {
    return refuse(426, "This address takes RPC over a WebSocket.");
  }
  const url = new URL(request.url);
  // A Worker cannot see its socket. Without TLS it may well be a dev server.
  const visit = { origin: headers.get("origin"), host: url.host, secure: url.protocol === "https:", onLoopback: true };
  const fault = originFault(visit, origins, "the origins option");
  if (fault) return refuse(403, fault);
  const admission = authorize ? await decide(() => authorize(request), settings, env, check) : {};
  return admission ?? refuse(403, "This caller is not authorized.");
}
