import { ignore } from "../../capnp/capability/capability.js";
import { RpcError, toRpcError } from "../../capnp/capability/error.js";
import type { Peer } from "../../capnp/rpc/peer.js";
import { onAbort } from "../../platform/abort.js";
import { RealDate } from "../../platform/date.js";
import { NO_ENV, runApplication } from "../../platform/env.js";
import { type Cancel, guardAfter } from "../../platform/timers.js";
import { Context, NO_SESSION } from "../context.js";
import type { Settings } from "../feature.js";
import { isTargetInstance, type RpcTarget } from "../stubs/target.js";
import { disposeTarget } from "../stubs/target-server.js";

// Who may come in: the same two rules for every kind of server.

/** How a caller is admitted. */
export interface Admission {
  /** Its `ctx.props`. Without them, the server's own apply. */
  readonly props?: unknown;
  /** Ends the connection when it aborts. The caller is told the reason. */
  readonly signal?: AbortSignal;
  /** Ends the connection at this time, in ms since the epoch. */
  readonly expiresAt?: number;
  /** Under `serve`: what this connection gets in place of the entrypoint. It is disposed of at the end. */
  readonly target?: RpcTarget;
}

/** What `authorize` gives: `true` or an Admission admits a caller. */
export type Verdict = boolean | null | undefined | Admission;

/** Other origins whose pages may connect, or `"*"` for all. */
export type Origins = readonly string[] | "*";

/** What the origin rule needs to know of a request. */
export interface Visit {
  /** The Origin header, which only browsers send. */
  readonly origin: string | null | undefined;
  /** The Host header, or the host of the URL. */
  readonly host: string | null | undefined;
  /** Whether it came over TLS. */
  readonly secure: boolean;
  /** Whether it came in on a loopback address, or may have. */
  readonly onLoopback: boolean;
}

/** The meaning of a verdict: undefined for a refusal. Throws for anything that is no verdict. */
export function admissionOf(verdict: unknown): Admission | undefined {
  if (!verdict) return undefined;
  if (verdict === true) return {};
  const { props = {}, signal, expiresAt, target } = verdict as Admission;
  const hasProps = typeof verdict === "object" && "props" in verdict;
  if (!hasProps && (signal ?? expiresAt ?? target) === undefined) {
    throw new TypeError("It must return true, false, or an object with props, signal, expiresAt or target.");
  }
  if (signal !== undefined && !(signal instanceof AbortSignal)) throw new TypeError("signal must be an AbortSignal.");
  if (expiresAt !== undefined && (typeof expiresAt !== "number" || Number.isNaN(expiresAt))) {
    throw new TypeError("expiresAt must be a number of milliseconds since the epoch, such as Date.now() + 60_000.");
  }
  // A lookup that found nothing must not get the entrypoint, or act with the server's own props.
  if ("target" in (verdict as object) && !isTargetInstance(target)) throw new TypeError("target must be an RpcTarget.");
  return { props: hasProps ? props : undefined, signal, expiresAt, target };
}

/** Runs `ask`, which calls `authorize`, under its deadline. `check` throws for an admission that cannot apply. Never rejects: a failure refuses, with a warning. */
export async function decide(
  ask: () => Verdict | Promise<Verdict>,
  settings: Settings,
  env: unknown,
  check: (admission: Admission) => void,
): Promise<Admission | undefined> {
  let cancel: Cancel | undefined;
  const { handshakeTimeoutMs } = settings.limits;
  const asked = runApplication(env, async () => ask());
  try {
    const late = new Promise<never>((_, reject) => {
      const fail = () => reject(new Error(`It took over limits.handshakeTimeoutMs (${handshakeTimeoutMs}).`));
      cancel = guardAfter(handshakeTimeoutMs, fail);
    });
    const admission = admissionOf(await Promise.race([asked, late]));
    if (admission) check(admission);
    const isOver = admission?.signal?.aborted || (admission?.expiresAt ?? Infinity) <= RealDate.now();
    if (!isOver) return admission;
  } catch (cause) {
    settings.warn(new Error("authorize() failed, so the caller was refused.", { cause }));
  } finally {
    cancel?.();
  }
  // Nobody else has a target that was made for a caller who is refused.
  asked.then((verdict) => dismiss(Object(verdict), settings), ignore);
  return undefined;
}

/** Lets go of what an admission holds, once its caller has gone. */
export function dismiss({ target }: Admission, settings: Settings): void {
  if (isTargetInstance(target)) disposeTarget(target, new Context(settings, NO_SESSION, NO_ENV));
}

export const EXPIRED = "Its authorization has expired.";

/** Calls `end` when an admission is withdrawn or expires. Gives what to call once the caller has gone. */
export function enforce(admission: Admission, settings: Settings, end: (reason: unknown) => void): () => void {
  const { signal, expiresAt = Infinity } = admission;
  let cancel: Cancel | undefined;
  const check = (): void => {
    const left = expiresAt - RealDate.now();
    if (signal?.aborted) end(signal.reason);
    else if (left <= 0) end(new Error(EXPIRED));
    // The clock may be set, or the machine may sleep.
    else if (left < Infinity) cancel = guardAfter(Math.min(left, 60_000), check);
  };
  const stopListening = signal && onAbort([signal], end);
  if (signal?.aborted || expiresAt < Infinity) cancel = guardAfter(0, check);
  return () => {
    cancel?.();
    stopListening?.();
    // That listener does not keep the signal alive, as AbortSignal.timeout() needs. This closure does.
    dismiss(admission, settings);
  };
}

/** As `enforce`, for an RPC connection. Its caller may dial again, and is then decided anew. */
export function enforceOn(peer: Peer, admission: Admission, settings: Settings): void {
  const leave = enforce(admission, settings, (reason) => {
    const { message } = toRpcError(settings.steps.errorToSend(reason));
    peer.abort(new RpcError("disconnected", message));
  });
  if (peer.error) leave();
  else peer.onBroken.add(leave);
}

/** Throws unless `origins`, the value of the option named `option`, is well formed. */
export function checkOrigins(origins: unknown, option: string): Origins {
  if (origins === "*" || (Array.isArray(origins) && origins.every(isOrigin))) return origins;
  throw new TypeError(`${option} must be "*", or a list of origins like "https://app.example", without paths.`);
}

/** Why the page behind a request may not connect, if it may not. `option` names where `origins` came from. */
export function originFault(
  { origin, host, secure, onLoopback }: Visit,
  origins: Origins,
  option: string,
): string | undefined {
  if (origin === undefined || origin === null || origins === "*" || origins.includes(origin)) return undefined;
  const page = parseUrl(origin);
  if (page && page.host === host?.toLowerCase() && (!secure || page.protocol === "https:")) {
    // Any site can point its own name at loopback, and would then pass for the same origin.
    const isLocalName = /(^|\.)localhost$|^\[|^(\d+\.){3}\d+$/.test(page.hostname);
    if (secure || !onLoopback || isLocalName) return undefined;
  }
  return `Pages of this origin may not connect. The server can list it in ${option}.`;
}

function isOrigin(origin: unknown): boolean {
  return typeof origin === "string" && /^[a-z][a-z\d+.-]*:\/\/[^\s/?#*A-Z]+$/.test(origin);
}

function parseUrl(text: string): URL | undefined {
  try {
    return new URL(text);
  } catch {
    return undefined;
  }
}
