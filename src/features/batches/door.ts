import type { Origins } from "../../jsrpc/service/admission.js";
import { overLimit } from "../../options/wire-limits.js";
import { BATCH_TYPE } from "./wire.js";

// What is decided of a batch by its head alone, for every kind of server.

/** An answer that carries no results. */
export interface Refusal {
  readonly status: number;
  readonly text: string;
}

type Header = (name: string) => string | null | undefined;

/** What lets a page read the answer. Its origin has been checked. */
export function corsHeaders(method: string, header: Header, origins: Origins): Record<string, string> {
  const origin = header("origin");
  if (!origin) return {};
  const headers = { vary: "origin", "access-control-allow-origin": origins === "*" ? "*" : origin };
  if (method !== "OPTIONS") return headers;
  const asked = header("access-control-request-headers") ?? "content-type";
  return { ...headers, "access-control-allow-headers": asked, "access-control-max-age": "7200" };
}

export function tooLarge(limit: number): Refusal {
  return { status: 413, text: overLimit("This batch", "maxFrameBytes", limit) };
}

/** The answer to a request whose body is not to be read, which may be a page's preflight. */
export function refusalOf(method: string, header: Header, maxFrameBytes: number): Refusal | undefined {
  if (method === "OPTIONS") return { status: 204, text: "" };
  if (method !== "POST") return { status: 405, text: "This address takes batches of calls by POST." };
  if (header("content-type") !== BATCH_TYPE)
    return { status: 415, text: "This address takes what connectBatch() sends." };
  return Number(header("content-length")) > maxFrameBytes ? tooLarge(maxFrameBytes) : undefined;
}
