import { RpcError } from "../../capnp/capability/error.js";
import type { Peer } from "../../capnp/rpc/peer.js";
import { DEFAULT_CONNECTION_LIMITS } from "../../options/connection-limits.js";
import { globalNamed } from "../../platform/globals.js";
import { guardAfter } from "../../platform/timers.js";

// How a loss is noticed, and told from a failure.

/** In place of the default `silenceTimeoutMs`. A line that has died is given up within one and a quarter of this. */
const SILENCE_MS = 6000;
/** How long a connection gets to show that it has outlived a change of network, or a sleep. */
const PROBE_MS = 1000;

/** Whether the same recipe may succeed later. */
export function isPassing(error: unknown): boolean {
  const { retryable, overloaded, durableObjectReset, name } = Object(error);
  // Whatever a recipe does by itself, such as fetch(), fails in its own way then.
  const isOffline = globalNamed<{ onLine?: boolean }>("navigator")?.onLine === false;
  return Boolean(retryable || overloaded || durableObjectReset) || name === "TimeoutError" || isOffline;
}

/** Whether a server has closed its WebSocket to throw this caller out. */
export function isRefusal(error: Error & { code?: unknown; retryable?: unknown }): boolean {
  return !error.retryable && typeof error.code === "number" && (error.code === 1008 || error.code >= 3000);
}

/** How many renewing stubs each connection has. */
const hurried = new WeakMap<Peer, number>();

/** Has `peer` notice silence sooner, unless its limit was chosen. Gives what undoes that. */
export function hurry(peer: Peer): () => void {
  const { silenceTimeoutMs } = peer.limits;
  const count = (change: number): void => {
    const before = hurried.get(peer) ?? 0;
    hurried.set(peer, before + change);
    if (silenceTimeoutMs !== DEFAULT_CONNECTION_LIMITS.silenceTimeoutMs || peer.error) return;
    if (before + change === 0) peer.heartbeat.start(silenceTimeoutMs);
    else if (before === 0) start();
  };
  const start = (): void => {
    const { heartbeat } = peer;
    if (heartbeat.chunks > 0) heartbeat.start(SILENCE_MS);
    else {
      // It may still be dialing, which can take longer.
      heartbeat.start(2 * SILENCE_MS);
      heartbeat.ping(() => peer.error || !hurried.get(peer) || heartbeat.start(SILENCE_MS));
    }
  };
  count(1);
  return () => count(-1);
}

export function probe(peer: Peer): void {
  const { heartbeat } = peer;
  const { chunks } = heartbeat;
  // One that is still dialing, or sending much, may well take longer.
  if (peer.error || chunks === 0 || heartbeat.unheardBytes > 16 << 10) return;
  if (heartbeat.quietPing) heartbeat.quietPing();
  else heartbeat.ping();
  guardAfter(PROBE_MS, () => {
    if (heartbeat.chunks === chunks) peer.disconnect(new RpcError("disconnected", "The connection did not survive."));
  });
}

/** Tells `listener` when a page has come back online, or its tab has woken. */
export function onWake(listener: () => void): () => void {
  const page = globalNamed<Document>("document");
  const visible = (): void => void (page?.visibilityState === "hidden" || listener());
  // A web worker has a navigator that says whether it is online, but no document.
  const scope =
    globalNamed<{ onLine?: boolean }>("navigator")?.onLine === undefined ? undefined : globalNamed<Window>("self");
  const change = (how: "addEventListener" | "removeEventListener"): void => {
    for (const type of ["online", "pageshow"]) scope?.[how]?.(type, listener);
    for (const type of ["visibilitychange", "resume"]) page?.[how]?.(type, visible);
  };
  change("addEventListener");
  return () => change("removeEventListener");
}
