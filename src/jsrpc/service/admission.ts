import { NO_ENV, runApplication } from "../../platform/env.js";
import { type Cancel, guardAfter } from "../../platform/timers.js";
import type { Settings } from "../feature.js";

// Who may come in: the same two rules for every kind of server.

/** What `authorize` gives: `true` admits a caller, and `{ props }` admits it with that `ctx.props`. */
export type Verdict = boolean | null | undefined | { readonly props: unknown };

/** An admitted caller. `props` is undefined only if the server's own apply. */
export interface Admission {
  readonly props?: unknown;
}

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
  if (typeof verdict !== "object" || !("props" in verdict)) {
    throw new TypeError("It must return true, false or { props }.");
  }
  // A lookup that found nothing must not act with the server's own props.
  const { props = {} } = verdict;
  return { props };
}

/** Runs `ask`, which calls `authorize`, under its deadline. Never rejects: a failure refuses, with a warning. */
export async function decide(
  ask: () => Verdict | Promise<Verdict>,
  { limits: { handshakeTimeoutMs }, warn }: Settings,
  env: unknown = NO_ENV,
): Promise<Admission | undefined> {
  let cancel: Cancel | undefined;
  try {
    const asked = runApplication(env, async () => ask());
    const late = new Promise<never>((_, reject) => {
      const fail = () => reject(new Error(`It took over limits.handshakeTimeoutMs (${handshakeTimeoutMs}).`));
      cancel = guardAfter(handshakeTimeoutMs, fail);
    });
    return admissionOf(await Promise.race([asked, late]));
  } catch (cause) {
    warn(new Error("authorize() failed, so the caller was refused.", { cause }));
    return undefined;
  } finally {
    cancel?.();
  }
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
